//! A linear system in every form that some method may want.

use sketchmo_kernels::KernelMatrix;
use sketchmo_linalg::{Axis, Faer, Operator, Precision, Routines, SymmetricOperator, Target, Team};

use crate::job::Memory;
use crate::{Error, Matrix};

/// Ax = b, or the least ‖Ax − b‖² + `ridge`·‖x‖².
pub(crate) struct System<'a> {
    pub general: &'a dyn Operator,
    /// A if it is symmetric and there is no ridge, and otherwise why it is not.
    pub symmetric: Result<&'a dyn SymmetricOperator, Error>,
    /// The parts of A, if it came as a kernel matrix plus a diagonal.
    pub kernel: Option<KernelParts<'a, 'a>>,
    pub ridge: f64,
    pub b: &'a Matrix,
    pub memory: Memory,
}

/// A = K + D.
#[derive(Clone, Copy)]
pub(crate) struct KernelParts<'k, 'a> {
    /// K.
    pub matrix: &'k dyn SymmetricOperator,
    /// The same, unless it is the user's own operator.
    pub built_in: Option<&'k KernelMatrix<'k>>,
    /// The processes that share K.
    pub team: &'k dyn Team,
    /// D's diagonal.
    pub shifts: &'a [f64],
    /// The points behind K, scaled so that Euclidean distance tells which are coupled.
    pub points: Option<&'a Matrix>,
}

impl<'a> System<'a> {
    pub fn points(&self) -> Option<&'a Matrix> {
        self.kernel?.points
    }
}

/// A symmetric operator, for the methods that take any matrix.
pub(crate) struct AsGeneral<'a>(pub &'a dyn SymmetricOperator);

impl Operator for AsGeneral<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.0.size(), self.0.size())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.0.entry(row, column)
    }

    fn entries(&self) -> u64 {
        self.0.entries()
    }

    fn dot_lines(&self, _: Axis, out: &mut Matrix, lines: &[usize], x: &Matrix) -> u64 {
        out.reset(lines.len(), x.ncols());
        let all: Vec<usize> = (0..self.0.size()).collect();
        self.0.add_block(out, (lines, &all), x, Precision::Double)
    }

    fn add_lines(&self, _: Axis, out: &mut Matrix, lines: &[usize], weights: &Matrix) -> u64 {
        self.0.add_columns(out, lines, weights, Precision::Double)
    }

    fn gram(&self, _: Axis, out: &mut Matrix, lines: &[usize], _: &mut Vec<f64>) -> u64 {
        let all: Vec<usize> = (0..self.0.size()).collect();
        let mut rows = Matrix::default();
        let touched = self.0.block(Target::Double(&mut rows), lines, &all);
        out.reset(lines.len(), lines.len());
        Faer.add_gram(out.view_mut(), 1.0, rows.view());
        touched
    }

    fn multiply(&self, _: Axis, out: &mut Matrix, x: &Matrix) -> u64 {
        // In calls that work alone, since a sketch asks for this from several threads at once.
        let all: Vec<usize> = (0..self.0.size()).collect();
        self.dot_lines(Axis::Rows, out, &all, x)
    }
}
