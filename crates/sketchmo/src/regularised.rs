//! Solving (K + D)x = b for a positive semidefinite K and a diagonal D.

use std::time::Instant;

use rayon::prelude::*;
use sketchmo_contraction::LowRank;
use sketchmo_linalg::{AsView, Shifted, Symmetric, SymmetricOperator, Target};

use crate::identity::Identity;
use crate::ladder::{Ladder, normalised};
use crate::system::{AsGeneral, Parts, System};
use crate::tuning::{self, Cost};
use crate::{Control, Dense, Error, Matrix, Options, Solution, Stop};

/// The default memory for each row, where that is more than the usual default.
const MEMORY_PER_ROW: u64 = 8 << 10;

/// Solves (K + diag(`shifts`))·x = b for a positive semidefinite K of your own, such as a
/// precomputed kernel matrix. `shifts` has one entry, or one for each row.
///
/// ```
/// use sketchmo::linalg::Symmetric;
/// use sketchmo::{Control, Dense, Matrix, Options, solve_regularised};
///
/// let k = Matrix::from_fn(3, 3, |_, _| 1.0);
/// let k = Dense::new(&k);
/// let solution = solve_regularised(&Symmetric::new(&k)?, &[1.0], &[4.0; 3], &Options::new(), Control::new())?;
/// assert!((solution.x[(0, 0)] - 1.0).abs() < 1e-12);
/// # Ok::<(), sketchmo::Error>(())
/// ```
pub fn solve_regularised(
    k: &dyn SymmetricOperator,
    shifts: &[f64],
    b: &(impl AsView + ?Sized),
    options: &Options,
    mut control: Control<'_>,
) -> Result<Solution, Error> {
    let (clock, n, b) = (Instant::now(), k.size(), Matrix::copy_of(b));
    let count = format_args!("1 or {n}");
    Error::require(
        shifts.len() == 1 || shifts.len() == n,
        "the number of shifts",
        shifts.len(),
        count,
    )?;
    let shifts: Vec<f64> = shifts.iter().copied().cycle().take(n).collect();
    options.install(|| {
        let mut identity = Identity::default();
        if control.is_durable() {
            (0..n).for_each(|j| (j..n).for_each(|i| identity.word(k.entry(i, j).to_bits())));
        }
        let parts = Parts { kernel: k, team: control.team, shifts: &shifts, points: None };
        let task = Task { parts, b: &b, cost: Cost::STORED, bytes: 0, identity, clock };
        task.solve(options, &mut control, &mut None)
    })
}

/// One regularised system, with what the choice of method needs to know about it.
pub(crate) struct Task<'k, 'a> {
    pub parts: Parts<'k, 'a>,
    pub b: &'a Matrix,
    pub cost: Cost,
    /// Memory that K and its points hold.
    pub bytes: u64,
    /// Of K.
    pub identity: Identity,
    pub clock: Instant,
}

impl<'k> Task<'k, '_> {
    /// `factor` is a low-rank factor of K from an earlier solve, if any. One may be left in it.
    pub fn solve(
        mut self,
        options: &Options,
        control: &mut Control<'_>,
        factor: &mut Option<LowRank<'k>>,
    ) -> Result<Solution, Error> {
        let (Parts { kernel, shifts, .. }, t) = (self.parts, self.b.ncols());
        let n = kernel.size();
        sketchmo_contraction::Problem::symmetric(kernel, self.b)?;
        if let Some(shift) = shifts.iter().find(|shift| !(0.0..f64::INFINITY).contains(*shift)) {
            return Err(Error::invalid("the ridge", shift, "finite and not negative"));
        }
        let diagonal = kernel.diagonal();
        if let Some(row) = diagonal.iter().position(|entry| !entry.is_finite()) {
            let cure = "finite: scale the features, or lower gamma or the degree";
            return Err(Error::invalid(
                format_args!("the kernel of row {row} with itself"),
                diagonal[row],
                cure,
            ));
        }
        self.identity.matrix(self.b.view());
        self.identity.numbers(shifts);
        let mut memory = options.spare_memory(self.bytes + (n * (128 * t + 64)) as u64)?;
        if options.max_memory.is_none() {
            memory = memory.max(MEMORY_PER_ROW * (n / control.team.size()) as u64);
        }
        let (b, scales) = normalised(self.b);
        let mut ladder =
            Ladder::new((options, control), (self.clock, 1e4), (n, scales), self.identity)?;

        let survey =
            tuning::Survey::new(self.parts, &diagonal, (t, self.cost), (memory, options.precision));
        let plans = survey.plans(&mut ladder, factor)?;
        let stored = survey.should_store(&plans[0]).then(|| store(kernel));
        let dense = stored
            .as_ref()
            .map(|stored| Ok::<_, Error>(Dense::new(stored).backend(options.chosen_backend()?)))
            .transpose()?;
        let symmetric = dense.as_ref().map(|dense| Symmetric::unchecked(dense));
        let mut parts = Parts { kernel, ..self.parts };
        if let Some(symmetric) = &symmetric {
            (parts.kernel, memory) = (symmetric, memory - 8 * (n * n) as u64);
            ladder.passes += 1.0;
        }
        let a = Shifted::from_fn(parts.kernel, |i| shifts[i]);
        let system = System {
            general: &AsGeneral(&a),
            symmetric: Ok(&a),
            parts: Some(parts),
            ridge: 0.0,
            b: &b,
            memory,
        };
        let mut solution = ladder.climb(&system, &plans, factor)?;
        if solution.report.stop == Stop::Breakdown {
            solution.report.notes.push("use a larger ridge, or another kernel".to_string());
        }
        Ok(solution)
    }
}

fn store(kernel: &dyn SymmetricOperator) -> Matrix {
    const STRIP: usize = 128;
    let (n, all) = (kernel.size(), (0..kernel.size()).collect::<Vec<_>>());
    let mut stored = Matrix::zeros(n, n);
    let strips = stored.as_mut_slice().par_chunks_mut(n * STRIP).zip(all.par_chunks(STRIP));
    strips.for_each_init(Matrix::default, |block, (out, columns)| {
        kernel.block(Target::Double(block), &all, columns);
        out.copy_from_slice(block.as_slice());
    });
    stored
}
