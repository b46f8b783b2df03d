//! The iterate of a contraction, with what is kept beside it.

use sketchmo_linalg::Matrix;

use crate::{Archive, Contraction, Keeps};

/// An iterate or a direction. Drivers combine states linearly, so a kept residual follows along.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// The unknowns, with a column for each right-hand side.
    pub x: Matrix,
    /// What [`Contraction::keeps`] names; empty if that is nothing.
    pub aux: Matrix,
}

impl State {
    /// The state of `contraction` at `x`, whose residual is given.
    pub fn new(contraction: &dyn Contraction, x: &Matrix, residual: &Matrix) -> Self {
        let keeps = contraction.keeps() != Keeps::Nothing;
        Self { x: x.clone(), aux: if keeps { residual.clone() } else { Matrix::default() } }
    }

    /// The residual, if `contraction` keeps it here.
    pub fn residual(&self, contraction: &dyn Contraction) -> Option<&Matrix> {
        (contraction.keeps() == Keeps::Residual).then_some(&self.aux)
    }

    /// Becomes the zero direction of the shape of `other`, reusing its storage.
    pub fn clear_like(&mut self, other: &Self) {
        self.x.reset(other.x.nrows(), other.x.ncols());
        self.aux.reset(other.aux.nrows(), other.aux.ncols());
    }

    /// Adds `scale · other`.
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        self.x.add_scaled(scale, &other.x);
        self.aux.add_scaled(scale, &other.aux);
    }

    /// Multiplies by `factor`.
    pub fn scale(&mut self, factor: f64) {
        self.x.scale(factor);
        self.aux.scale(factor);
    }

    /// Replaces a kept residual, which rounding has made drift, by the true one.
    pub fn refresh(&mut self, contraction: &dyn Contraction, residual: &Matrix) {
        if contraction.keeps() == Keeps::Residual {
            self.aux.clone_from(residual);
        }
    }

    /// Saves or restores both parts under `name`.
    pub fn archive(&mut self, name: &str, archive: &mut Archive) {
        archive.values(&format!("{name}.x"), self.x.as_mut_slice());
        archive.values(&format!("{name}.aux"), self.aux.as_mut_slice());
    }
}
