//! The trait for one randomized step, and what passes through it.

use std::any::Any;

use sketchmo_linalg::{Matrix, Precision};
use sketchmo_sketch::Draw;

use crate::{Archive, Description, Fault, Problem, Work};

/// A randomized step that brings an iterate nearer to the solution, on average.
///
/// A contraction only computes updates. A [`Method`](crate::Method) averages, scales and applies
/// them, so [`apply`](Self::apply) must be linear in the update.
pub trait Contraction: Sync {
    /// The system that it solves.
    fn problem(&self) -> Problem<'_>;

    /// Its name, sampler and block size.
    fn describe(&self) -> Description;

    /// Writes the move that the block at `draw` asks for: −g in the paper's notation. `out` arrives
    /// with no indices and no work. It is called from several threads at once.
    ///
    /// # Errors
    ///
    /// If the sampler's block is invalid, or proves the matrix indefinite.
    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault>;

    /// Adds an update to `target`, and returns the entries of A that this touched. By default row
    /// `i` of the update's values is added to row `indices[i]` of x.
    fn apply(&self, target: &mut State, update: &Update, _precision: Precision) -> u64 {
        target.x.scatter_add(&update.indices, 1.0, &update.values);
        0
    }

    /// What it keeps in [`State::aux`].
    fn keeps(&self) -> Keeps {
        Keeps::Nothing
    }
}

/// What a contraction keeps beside the iterate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keeps {
    /// Nothing.
    Nothing,
    /// The residual b − Ax, which the run reads, and replaces when it has recomputed it.
    Residual,
    /// A matrix of its own, which starts as the residual.
    Own,
}

/// A sparse move. What its indices stand for is up to [`Contraction::apply`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Update {
    /// Indices, each less than the sum of A's numbers of rows and columns.
    pub indices: Vec<usize>,
    /// A row for each index, and a column for each right-hand side.
    pub values: Matrix,
    /// The squared norm of the residual on the block. Self-tuning methods read it.
    pub block_residual: f64,
    /// What computing it cost.
    pub work: Work,
}

/// One thread's scratch memory, kept from step to step.
#[derive(Debug, Default)]
pub struct Workspace {
    scratch: Option<Box<dyn Any + Send>>,
    pub(crate) precision: Precision,
}

impl Workspace {
    /// The value of this type that the last call left here, or a default one.
    pub fn get<T: Any + Default + Send>(&mut self) -> &mut T {
        self.scratch.take_if(|held| !held.is::<T>());
        let held = self.scratch.get_or_insert_with(|| Box::new(T::default()));
        held.downcast_mut().expect("a value of another type was just removed")
    }

    /// How exact this step has to be.
    pub fn precision(&self) -> Precision {
        self.precision
    }
}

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
