//! One call from Python: its threads, its observer and its cancellation.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::{ThreadBuilder, ThreadPoolBuilder};
use sketchmo::{Control, Error, Matrix, Options, Progress};

use crate::convert::{progress, set_up_progress, value_error};

/// The number of threads by which rayon means one for each core.
const ALL_CORES: usize = 0;

/// What the waiting Python thread shares with the threads that compute.
#[pyclass(frozen, module = "sketchmo._core")]
pub struct Call {
    threads: Option<usize>,
    observer: Option<Py<PyAny>>,
    /// The least seconds between calls of the observer.
    interval: f64,
    cancelled: AtomicBool,
}

#[pymethods]
impl Call {
    #[new]
    fn new(threads: Option<usize>, observer: Option<Py<PyAny>>, interval: f64) -> PyResult<Self> {
        Options::new().threads(threads).check().map_err(value_error)?;
        Ok(Self { threads, observer, interval, cancelled: AtomicBool::new(false) })
    }

    /// Stops the work at the end of its current step.
    fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }
}

impl Call {
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// Runs `job` without the GIL, on threads that end with it. rayon's global pool would leave a
    /// forked child waiting for threads that it does not have.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        job: impl FnOnce() -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let outcome = py.detach(|| {
            ThreadPoolBuilder::new()
                .num_threads(self.threads.or_else(sketchmo::threads_that_fit).unwrap_or(ALL_CORES))
                .build_scoped(ThreadBuilder::run, |pool| pool.install(job))
        });
        outcome
            .map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?
            .map_err(value_error)
    }

    /// Gives `solve` a control that reports to the observer and obeys `cancel`.
    pub fn watch<T>(&self, start: Option<&Matrix>, solve: impl FnOnce(Control<'_>) -> T) -> T {
        let mut next_report_seconds = 0.0;
        let mut observe = |state: &Progress<'_>| {
            self.observe(state.seconds, &mut next_report_seconds, |py| progress(py, state))
        };

        let control = start.map_or_else(Control::new, |start| Control::new().start(start));
        solve(control.observer(&mut observe))
    }

    /// The same for work that comes before a solve, and knows only its seconds.
    pub fn set_up_observer(&self) -> impl FnMut(f64) -> ControlFlow<()> + Send {
        let mut next_report_seconds = 0.0;
        move |seconds| {
            self.observe(seconds, &mut next_report_seconds, |py| set_up_progress(py, seconds))
        }
    }

    fn observe(
        &self,
        seconds: f64,
        next_report_seconds: &mut f64,
        fields: impl Fn(Python<'_>) -> PyResult<Bound<'_, PyDict>>,
    ) -> ControlFlow<()> {
        if seconds >= *next_report_seconds && !self.is_cancelled() {
            *next_report_seconds = seconds + self.interval;
            self.tell_observer(fields);
        }
        if self.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn tell_observer(&self, fields: impl Fn(Python<'_>) -> PyResult<Bound<'_, PyDict>>) {
        let Some(observer) = &self.observer else { return };
        let was_told = Python::try_attach(|py| {
            fields(py).and_then(|fields| observer.call1(py, (fields,))).is_ok()
        });

        // It fails only when the interpreter is shutting down or out of memory.
        if was_told != Some(true) {
            self.cancel();
        }
    }
}
