//! What the solves of one kernel matrix keep between them: its stored half, and a low-rank factor.

use sketchmo_contraction::LowRank;
use sketchmo_linalg::{Precision, Stored, SymmetricOperator};

use crate::Error;
use crate::job::{Job, Memory};
use crate::plan::{Storage, cost};

/// What an earlier ridge has left for the next.
#[derive(Default)]
pub(super) struct Reused<'k> {
    pub factor: Option<LowRank<'k>>,
    pub store: Store<'k>,
}

/// Half of a kernel matrix, if it is stored.
#[derive(Default)]
pub(super) struct Store<'k> {
    storage: Storage,
    matrix: Option<Box<dyn SymmetricOperator + 'k>>,
}

impl<'k> Store<'k> {
    pub fn is_held(&self) -> bool {
        self.matrix.is_some()
    }

    /// Holds `kernel` as `storage` says, unless the job is stopped first, and takes that from `memory`.
    ///
    /// # Errors
    ///
    /// If the system does not grant the memory.
    pub fn hold(
        &mut self,
        kernel: &'k dyn SymmetricOperator,
        storage: Storage,
        job: &mut Job<'_, '_>,
        memory: &mut Memory,
    ) -> Result<Option<&dyn SymmetricOperator>, Error> {
        if storage != self.storage {
            *self = Self { storage, matrix: None };
        }
        let Some(precision) = storage.precision() else { return Ok(None) };
        let bytes = cost::stored_bytes(kernel.size(), precision);

        if self.matrix.is_none() {
            memory.afford("the stored kernel matrix", bytes)?;
            let backend = job.options.chosen_backend()?;
            let poll = &mut || job.pause();
            self.matrix = match precision {
                Precision::Single => Stored::<f32>::new(kernel, backend, poll).ok().map(boxed),
                Precision::Double => Stored::<f64>::new(kernel, backend, poll).ok().map(boxed),
            };
            if self.matrix.is_some() {
                // Only one triangle was computed.
                job.budget.passes += 0.5;
            }
        }

        memory.bytes = memory.bytes.saturating_sub(bytes as u64);
        Ok(self.matrix.as_deref().map(|matrix| matrix as _))
    }
}

fn boxed<'k>(matrix: impl SymmetricOperator + 'k) -> Box<dyn SymmetricOperator + 'k> {
    Box::new(matrix)
}
