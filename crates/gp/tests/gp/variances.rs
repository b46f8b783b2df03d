use sketchmo_contraction::Stop;
use sketchmo_gp::{Bounds, Route, Solver, Variances};
use sketchmo_kernels::{Family, Kernel, KernelMatrix};
use sketchmo_linalg::{Error, Faer, Matrix, Routines, SymmetricOperator, Target, vector};
use sketchmo_testing::{random, rows};

const ROWS: usize = 1500;
const QUERIES: usize = 200;
/// Less than a factor of the whole matrix takes.
const TIGHT_MEMORY: u64 = 16 << 20;

/// A kernel on random training rows and queries, with a dense factor for the exact answers.
struct Case {
    training: KernelMatrix<'static>,
    joint: KernelMatrix<'static>,
    shifts: Vec<f64>,
    ridge: f64,
    lower: Matrix,
}

impl Case {
    fn new(family: Family, gamma: f64, features: usize, ridge: f64) -> Result<Self, Error> {
        let kernel = Kernel::new(family, &[gamma])?;
        let points = random(ROWS + QUERIES, features, 1);
        let all: Vec<usize> = (0..ROWS).collect();
        let training = KernelMatrix::new(&kernel, &rows(&points, &all))?;
        let shifts: Vec<f64> = (0..ROWS).map(|row| ridge * (1 + row % 2) as f64).collect();

        let mut lower = Matrix::default();
        training.principal(Target::Double(&mut lower), &all);
        for (row, shift) in shifts.iter().enumerate() {
            lower[(row, row)] += shift;
        }
        Routines::<f64>::cholesky(&Faer, lower.view_mut()).unwrap();
        Ok(Self { training, joint: KernelMatrix::new(&kernel, &points)?, shifts, ridge, lower })
    }

    fn solve(&self, b: &Matrix) -> Matrix {
        let mut x = b.clone();
        Routines::<f64>::solve_lower(&Faer, x.view_mut(), self.lower.view());
        Routines::<f64>::solve_lower_transposed(&Faer, x.view_mut(), self.lower.view());
        x
    }

    fn bounds_with(&self, memory: u64, solver: Solver<'_>, stop: Option<Stop>) -> Bounds {
        let variances = Variances::new(&self.training, &self.joint, &self.shifts).unwrap();
        variances.noise(self.ridge).memory(memory).compute(solver, &|| stop).unwrap()
    }

    fn bounds(&self, memory: u64) -> Bounds {
        self.bounds_with(memory, &|_, b, _| Ok(self.solve(b)), None)
    }

    /// Checks that no deviation is below the exact one, and returns the median excess.
    fn median_excess(&self, bounds: &Bounds) -> f64 {
        let k = Matrix::from_fn(ROWS, QUERIES, |i, j| self.joint.entry(i, ROWS + j));
        let v = self.solve(&k);
        let excess = |j: usize| {
            let prior = self.joint.entry(ROWS + j, ROWS + j);
            let exact = prior - vector::dot(k.col(j), v.col(j)) + self.ridge;
            (bounds.variances[j] / exact).sqrt() - 1.0
        };

        let mut excesses: Vec<f64> = (0..QUERIES).map(excess).collect();
        excesses.sort_by(f64::total_cmp);
        assert!(excesses[0] > -1e-6, "a deviation is too small by {}", excesses[0]);
        excesses[QUERIES / 2]
    }
}

#[test]
fn a_small_problem_is_exact() -> Result<(), Error> {
    let case = Case::new(Family::Matern32, 1.0, 3, 0.01)?;
    let bounds = case.bounds(u64::MAX);
    assert_eq!(bounds.route, Route::Direct);
    assert!(case.median_excess(&bounds) < 1e-9);
    Ok(())
}

#[test]
fn neighbours_suffice_for_a_rough_kernel() -> Result<(), Error> {
    let case = Case::new(Family::Matern12, 0.5, 3, 0.01)?;
    let bounds = case.bounds(TIGHT_MEMORY);
    assert!(matches!(bounds.route, Route::Bounded { rank: 0, .. }), "{}", bounds.route);
    assert_eq!(bounds.stop, Stop::Converged);
    assert!(case.median_excess(&bounds) < 0.02);
    Ok(())
}

#[test]
fn where_near_rows_screen_the_far_ones_the_check_needs_no_solver() -> Result<(), Error> {
    let case = Case::new(Family::Matern12, 0.5, 2, 0.01)?;
    let refuses: Solver<'_> = &|_, _, _| Err(Error::invalid("a solve", "asked for", "spared"));
    let bounds = case.bounds_with(TIGHT_MEMORY, refuses, None);
    assert_eq!(bounds.stop, Stop::Converged);
    assert!(case.median_excess(&bounds) < 0.02);
    Ok(())
}

#[test]
fn smooth_and_low_rank_kernels_with_little_noise_get_a_basis() -> Result<(), Error> {
    let cubic = Family::Polynomial { degree: 3.0, coef0: 1.0 };
    for (family, gamma) in [(Family::Rbf, 0.01), (cubic, 0.1)] {
        let case = Case::new(family, gamma, 8, 1e-4)?;
        let bounds = case.bounds(TIGHT_MEMORY);
        assert!(matches!(bounds.route, Route::Bounded { rank: 1.., .. }), "{}", bounds.route);
        assert_eq!(bounds.stop, Stop::Converged);
        assert!(case.median_excess(&bounds) < 0.02);
    }
    Ok(())
}

#[test]
fn without_room_for_a_basis_each_query_is_solved() -> Result<(), Error> {
    let case = Case::new(Family::Rbf, 0.01, 8, 1e-4)?;
    let bounds = case.bounds(2 << 20);
    assert_eq!(bounds.route, Route::Solved);
    assert_eq!(bounds.stop, Stop::Converged);
    assert!(case.median_excess(&bounds) < 1e-3);
    Ok(())
}

#[test]
fn a_spent_budget_leaves_safe_bounds_and_says_so() -> Result<(), Error> {
    let case = Case::new(Family::Rbf, 0.01, 8, 1e-4)?;
    let solver: Solver<'_> = &|_, b, _| Ok(case.solve(b));
    let bounds = case.bounds_with(TIGHT_MEMORY, solver, Some(Stop::BudgetSpent));
    assert_eq!(bounds.stop, Stop::BudgetSpent);
    assert_eq!(bounds.median_excess, None);
    assert!(case.median_excess(&bounds) > 0.02);
    Ok(())
}

#[test]
fn a_solver_that_fails_is_not_taken_for_a_check() -> Result<(), Error> {
    let case = Case::new(Family::Rbf, 0.01, 8, 1e-4)?;
    let gives_up: Solver<'_> = &|_, b, _| Ok(Matrix::zeros(b.nrows(), b.ncols()));
    let bounds = case.bounds_with(TIGHT_MEMORY, gives_up, None);
    assert_eq!(bounds.stop, Stop::Stagnated);
    assert!(bounds.median_excess.unwrap() >= case.median_excess(&bounds));
    Ok(())
}
