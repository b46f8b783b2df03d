//! Solving (K + D)x = b for a positive semidefinite K and a diagonal D.

use std::ops::Range;
use std::time::Instant;

use sketchmo_contraction::Problem;
use sketchmo_linalg::{AsView, Shifted, SymmetricOperator};

use super::store::{Reused, Store};
use super::survey;
use crate::job::{Budget, ColumnScales, Fingerprint, Identity, Job, Memory, Needs};
use crate::plan::cost::EntryCost;
use crate::plan::kernel::{Planner, Profile};
use crate::plan::named::Outline;
use crate::system::{AsGeneral, KernelParts, System};
use crate::{Control, Error, Matrix, Options, Solution, Stop, fallback};

/// The default limit on passes.
pub(super) const DEFAULT_PASSES: f64 = 1e4;
/// The default memory for each row, where that is more than the usual default.
const DEFAULT_MEMORY_PER_ROW: u64 = 8 << 10;
/// Bytes for each row and target in the iterates, residuals and directions of a run.
const BYTES_PER_TARGET: u64 = 128;
/// Bytes for each row in diagonals and indices.
const BYTES_PER_ROW: u64 = 64;
/// Diagonal entries whose products `f32` holds safely.
const SINGLE_RANGE: Range<f64> = 1e-12..1e12;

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
///
/// # Errors
///
/// If a size does not fit, a number is not finite, a shift is negative, or the options ask for
/// something that this system or the memory does not allow.
pub fn solve_regularised(
    k: &dyn SymmetricOperator,
    shifts: &[f64],
    b: &(impl AsView + ?Sized),
    options: &Options,
    mut control: Control<'_>,
) -> Result<Solution, Error> {
    let clock = Instant::now();
    let n = k.size();
    let b = Matrix::copy_of(b);
    let is_one_or_each = shifts.len() == 1 || shifts.len() == n;
    let counts = format_args!("1 or {n}");
    Error::require(is_one_or_each, "the number of shifts", shifts.len(), counts)?;
    let shifts: Vec<f64> = shifts.iter().copied().cycle().take(n).collect();

    options.install(|| {
        let mut given = Identity::default();
        if control.is_durable() {
            (0..n).for_each(|j| (j..n).for_each(|i| given.word(k.entry(i, j).to_bits())));
            given.matrix(b.view());
            given.numbers(&shifts);
        }
        let task = Task {
            parts: KernelParts {
                matrix: k,
                built_in: None,
                team: control.team,
                shifts: &shifts,
                points: None,
            },
            b: &b,
            entry: EntryCost::STORED,
            features: 0.0,
            bytes: 0,
            fingerprint: Fingerprint { given, released: Vec::new() },
            clock,
        };
        task.solve(options, &mut control, &mut Reused::default())
    })
}

/// One regularised system, with what the choice of method needs to know about it.
pub(super) struct Task<'k, 'a> {
    pub parts: KernelParts<'k, 'a>,
    pub b: &'a Matrix,
    pub entry: EntryCost,
    /// The features that tell two points apart, or 0 if there are no points.
    pub features: f64,
    /// Memory that K and its points hold.
    pub bytes: u64,
    pub fingerprint: Fingerprint,
    /// Started when the caller called.
    pub clock: Instant,
}

impl<'k> Task<'k, '_> {
    /// `reused` holds what an earlier solve with the same K has left, and what this one leaves.
    pub fn solve(
        self,
        options: &Options,
        control: &mut Control<'_>,
        reused: &mut Reused<'k>,
    ) -> Result<Solution, Error> {
        let Reused { factor, store } = reused;
        let n = self.parts.matrix.size();
        let diagonal = self.checked_diagonal()?;
        let mut memory = self.memory(options)?;
        if memory.is_scarce() && (factor.is_some() || store.is_held()) {
            // What the system leaves now may not hold what fitted before.
            *factor = None;
            *store = Store::default();
            memory = self.memory(options)?;
        }

        // Scale.
        let scales = ColumnScales::of(self.b);
        let b = scales.scale(self.b);
        let budget = Budget::new(options, DEFAULT_PASSES, self.clock);
        let mut job = Job::new(options, control, budget, scales, n, &self.fingerprint)?;

        // Plan.
        let profile = self.profile(&diagonal, memory);
        let planner = Planner::new(&profile, options);
        let plans = survey::plans(&mut job, &profile, &planner, self.parts, factor)?;

        // Store K, if its entries cost much.
        let stored = store.hold(self.parts.matrix, plans[0].storage, &mut job, &mut memory)?;
        let parts = KernelParts { matrix: stored.unwrap_or(self.parts.matrix), ..self.parts };

        // Run on A = K + D.
        let a = Shifted::from_fn(parts.matrix, |i| parts.shifts[i]);
        let system = System {
            general: &AsGeneral(&a),
            symmetric: Ok(&a),
            kernel: Some(parts),
            // The fit's ridge is in A already, as D. This one is a penalty on least squares.
            ridge: 0.0,
            b: &b,
            memory,
        };
        let mut solution = fallback::run(job, &system, &plans, factor)?;
        if solution.report.stop == Stop::Breakdown {
            solution.report.notes.push("use a larger ridge, or another kernel".to_string());
        }
        Ok(solution)
    }

    /// Checks the system, and returns K's diagonal.
    fn checked_diagonal(&self) -> Result<Vec<f64>, Error> {
        let KernelParts { matrix, shifts, .. } = self.parts;
        Problem::symmetric(matrix, self.b)?;
        if let Some(shift) = shifts.iter().find(|shift| !(0.0..f64::INFINITY).contains(*shift)) {
            return Err(Error::invalid("the ridge", shift, "finite and not negative"));
        }

        let diagonal = matrix.diagonal();
        if let Some(row) = diagonal.iter().position(|entry| !entry.is_finite()) {
            let name = format_args!("the kernel of row {row} with itself");
            let cure = "finite: scale the features, or lower gamma or the degree";
            return Err(Error::invalid(name, diagonal[row], cure));
        }
        Ok(diagonal)
    }

    fn memory(&self, options: &Options) -> Result<Memory, Error> {
        let n = self.parts.matrix.size() as u64;
        let own_rows = n / self.parts.team.size() as u64;
        let needs = Needs {
            held: self.bytes,
            coming: n * (BYTES_PER_TARGET * self.b.ncols() as u64 + BYTES_PER_ROW),
            default: DEFAULT_MEMORY_PER_ROW * own_rows,
        };
        Memory::beside(needs, options, self.parts.team)
    }

    fn profile(&self, diagonal: &[f64], memory: Memory) -> Profile {
        let KernelParts { shifts, points, team, .. } = self.parts;
        let outline = Outline {
            nrows: diagonal.len(),
            ncols: diagonal.len(),
            symmetry: Ok(()),
            has_ridge: false,
            is_kernel: true,
            has_points: points.is_some(),
            processes: team.size(),
        };
        let mut shifted = diagonal.iter().zip(shifts).map(|(entry, shift)| entry + shift);
        Profile {
            outline,
            targets: self.b.ncols(),
            entry: self.entry,
            features: self.features,
            condition: survey::trace_over_shifts(diagonal, shifts),
            fits_single: shifted.all(|entry| SINGLE_RANGE.contains(&entry)),
            memory: memory.bytes as f64,
            threads: rayon::current_num_threads(),
        }
    }
}
