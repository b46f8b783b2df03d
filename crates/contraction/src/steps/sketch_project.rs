//! Sketch-and-project with a general sketch.

use sketchmo_linalg::{
    Axis, BlockFactor, Matrix, Operator, Precision, Routines, SymmetricOperator, vector,
};
use sketchmo_sketch::{Draw, Sketch};

use super::block::{descend, move_coordinates};
use crate::{Contraction, Description, Error, Fault, Keeps, Problem, State, Update, Workspace};

/// Projects onto the solutions of a sketched system, in one of three norms.
///
/// | constructor | problem | update | with a sampler for a sketch |
/// |---|---|---|---|
/// | [`euclidean`](Self::euclidean) | consistent | x += AᵀS(SᵀAAᵀS)⁺Sᵀr | [`Kaczmarz`](crate::Kaczmarz) |
/// | [`energy`](Self::energy) | semidefinite | x += S(SᵀAS)⁺Sᵀr | [`CoordinateDescent`](crate::CoordinateDescent) |
/// | [`normal`](Self::normal) | least squares | x += S(SᵀAᵀAS)⁺SᵀAᵀr | [`ColumnDescent`](crate::ColumnDescent) |
///
/// - **Rate:** the mean squared error falls by 1 − λ⁺min(Π̄) a step.
/// - **Cost:** two passes over A, one of them with k vectors, so the last column is far cheaper.
/// - **Storage:** S and its product with A.
/// - **Reference:** Gower and Richtárik, 2015.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix};
/// use sketchmo_contraction::{SketchProject, Plain, Problem, Run, sketch::Gaussian};
///
/// let (a, b) = (Matrix::column(vec![1.0, 1.0]), Matrix::column(vec![0.0, 1.0]));
/// let (a, sketch) = (Dense::new(&a), Gaussian::new(1, 1)?);
/// let steps = SketchProject::normal(Problem::least_squares(&a, &b)?, &sketch)?;
/// let solution = Run::new().seed(1).solve(&mut Plain::new(&steps, 1)?)?;
/// assert!((solution.x[(0, 0)] - 0.5).abs() < 1e-6);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct SketchProject<'a> {
    problem: Problem<'a>,
    norm: Norm<'a>,
    sketch: &'a dyn Sketch,
}

#[derive(Clone, Copy)]
enum Norm<'a> {
    Euclidean(&'a dyn Operator),
    Energy(&'a dyn SymmetricOperator),
    Normal(&'a dyn Operator),
}

#[derive(Default)]
struct Scratch {
    sketch: Matrix,
    /// AᵀS or AS.
    image: Matrix,
    /// The sketched residual, and then the step's weights.
    small: Matrix,
    spare: Matrix,
    factor: BlockFactor,
}

impl<'a> SketchProject<'a> {
    /// In the Euclidean norm. The sketch combines rows.
    ///
    /// # Errors
    ///
    /// If the problem is of another kind than the table above says, or the sketch of another size.
    pub fn euclidean(problem: Problem<'a>, sketch: &'a dyn Sketch) -> Result<Self, Error> {
        problem.check_population(sketch.population(), Axis::Rows)?;
        Ok(Self { problem, norm: Norm::Euclidean(problem.operator()?), sketch })
    }

    /// In the A-norm.
    ///
    /// # Errors
    ///
    /// If the problem is of another kind than the table above says, or the sketch of another size.
    pub fn energy(problem: Problem<'a>, sketch: &'a dyn Sketch) -> Result<Self, Error> {
        problem.check_population(sketch.population(), Axis::Rows)?;
        Ok(Self { problem, norm: Norm::Energy(problem.symmetric_operator()?), sketch })
    }

    /// In the AᵀA norm. The sketch combines columns.
    ///
    /// # Errors
    ///
    /// If the problem is of another kind than the table above says, or the sketch of another size.
    pub fn normal(problem: Problem<'a>, sketch: &'a dyn Sketch) -> Result<Self, Error> {
        problem.check_population(sketch.population(), Axis::Columns)?;
        Ok(Self { problem, norm: Norm::Normal(problem.operator()?), sketch })
    }
}

impl Contraction for SketchProject<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("sketch-project", Some(self.sketch.name()), self.sketch.block_size())
    }

    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        let Scratch { sketch, image, small, spare, factor } = workspace.get();
        let n = self.sketch.population();
        let k = self.sketch.block_size();
        let t = at.x.ncols();
        let backend = self.problem.backend();
        let routines: &dyn Routines<f64> = backend;
        // out += scale · aᵀb.
        let add_inner = |out: &mut Matrix, scale: f64, a: &Matrix, b: &Matrix| {
            routines.add_product(out.view_mut(), scale, a.view().transpose(), b.view());
        };

        sketch.reset(n, k);
        self.sketch.sketch(sketch, draw);
        let all = &mut out.indices;
        all.extend(0..n);

        // The sketched residual: Sᵀr, or SᵀAᵀr for least squares.
        small.reset(k, t);
        match self.norm {
            Norm::Euclidean(a) => {
                out.work.entries += a.multiply(Axis::Columns, image, sketch);
                add_inner(small, 1.0, sketch, self.problem.rhs());
                add_inner(small, -1.0, image, &at.x);
            }
            Norm::Energy(a) => {
                image.reset(n, k);
                out.work.entries += a.add_block(image, (all, all), sketch, Precision::Double);
                add_inner(small, 1.0, sketch, &at.aux);
            }
            Norm::Normal(a) => {
                out.work.entries += a.multiply(Axis::Rows, image, sketch);
                add_inner(small, 1.0, image, &at.aux);
            }
        }
        out.block_residual = vector::dot(small.as_slice(), small.as_slice());

        // The sketched matrix: SᵀAAᵀS, SᵀAS or SᵀAᵀAS.
        spare.reset(k, k);
        add_inner(spare, 1.0, if let Norm::Energy(_) = self.norm { sketch } else { image }, image);
        // Entries are sums of n terms, so their rounding is relative to the largest of them.
        let noise = 8.0 * f64::EPSILON * vector::largest(spare.as_slice());
        factor.factor(backend, Precision::Double, noise, &mut |gram| {
            gram.fill((k, k), true, |i, j| spare[(i, j)]);
        })?;

        // The update is S times the sketched system's solution.
        factor.solve(backend, small, spare);
        out.values.reset(n, t);
        routines.add_product(out.values.view_mut(), 1.0, sketch.view(), small.view());
        out.work.rows += k as u64;
        out.work.singular_blocks += u64::from(factor.is_singular());
        Ok(())
    }

    fn apply(&self, target: &mut State, update: &Update, precision: Precision) -> u64 {
        let all = &update.indices;
        match self.norm {
            Norm::Euclidean(a) => a.add_lines(Axis::Rows, &mut target.x, all, &update.values),
            Norm::Energy(a) => descend(a, target, update, precision),
            Norm::Normal(a) => {
                move_coordinates(target, update, |r, u| a.add_lines(Axis::Columns, r, all, u))
            }
        }
    }

    fn keeps(&self) -> Keeps {
        if let Norm::Euclidean(_) = self.norm { Keeps::Nothing } else { Keeps::Residual }
    }
}
