//! A linear system in every form that some method may want.

use sketchmo_linalg::{Axis, Faer, Operator, Precision, Routines, SymmetricOperator, Target, Team};

use crate::{Error, Matrix};

/// Ax = b, or the least ‖Ax − b‖² + `ridge`·‖x‖².
pub(crate) struct System<'a> {
    pub general: &'a dyn Operator,
    /// A if it is symmetric and there is no ridge, and otherwise why it is not.
    pub symmetric: Result<&'a dyn SymmetricOperator, Error>,
    /// The parts of A = K + D, if it came in that form.
    pub parts: Option<Parts<'a, 'a>>,
    pub ridge: f64,
    pub b: &'a Matrix,
    /// Bytes that factors and stored matrices may take.
    pub memory: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Parts<'k, 'a> {
    pub kernel: &'k dyn SymmetricOperator,
    /// The processes that share K.
    pub team: &'k dyn Team,
    pub shifts: &'a [f64],
    /// The points behind K, scaled so that Euclidean distance tells which are coupled.
    pub points: Option<&'a Matrix>,
}

impl System<'_> {
    /// Refuses a plan whose arrays do not fit, under the limit or in the address space.
    pub fn afford(&self, what: impl ToString, bytes: f64) -> Result<(), Error> {
        let needed = bytes as u64;
        let refuse = |limit| Err(Error::Memory { what: what.to_string(), needed, limit });
        if needed > self.memory {
            return refuse(self.memory);
        }
        // Reserving touches no page, so it is free, and it fails where an allocation would abort.
        let fits = |bytes: u64| Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok();
        let mut halves = std::iter::successors(Some(needed), |bytes| Some(bytes / 2));
        match halves.find(|&bytes| fits(bytes)) {
            Some(available) if available < needed => refuse(available),
            _ => Ok(()),
        }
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
        let (mut rows, all) = (Matrix::default(), (0..self.0.size()).collect::<Vec<_>>());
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
