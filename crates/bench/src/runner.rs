//! A single run of one cell.

use std::ops::ControlFlow;
use std::time::Instant;

use anyhow::Result;
use sketchmo::PreconditionerMaker;
use sketchmo::krylov::{Cg, Preconditioner};
use sketchmo_accel_baselines::Cdpp;
use sketchmo_contraction::{Contraction, Method, Plain, Progress, Report, Run};
use sketchmo_momentum::{Adaptive, Beta, Momentum};

use crate::variant::Variant;

/// The parameters that tuning chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Choice {
    /// The method has none, or finds its own.
    #[default]
    Untuned,
    Beta(f64),
    Cdpp {
        mu: f64,
        nu: f64,
    },
}

/// A run, and the parameters that it had.
pub(crate) struct Trial {
    pub choice: Choice,
    pub report: Report,
}

/// What the runs of one cell share.
pub(crate) struct Runner<'a> {
    pub contraction: &'a dyn Contraction,
    pub variant: &'a Variant,
    /// The one that `variant` names, if any.
    pub preconditioner: Option<&'a dyn PreconditionerMaker>,
    pub batch_size: usize,
    pub tolerance: f64,
    pub max_rows: u64,
}

impl Runner<'_> {
    /// Runs until the tolerance is met, the rows are spent or `is_hopeless` says so.
    pub fn run(
        &self,
        choice: Choice,
        seed: u64,
        is_hopeless: &mut dyn FnMut(&Progress<'_>) -> bool,
    ) -> Result<Trial> {
        let mut observer = |progress: &Progress<'_>| {
            let stops = is_hopeless(progress) || progress.rows_sampled >= self.max_rows;
            if stops { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let mut run = Run::new().tolerance(self.tolerance).max_passes(f64::MAX).seed(seed);

        // Making a preconditioner is part of the solve.
        let mut preconditioner = None;
        if let Some(maker) = self.preconditioner {
            let clock = Instant::now();
            preconditioner = Some(maker.make(self.contraction.problem())?);
            run = run.set_up(0.0, clock.elapsed().as_secs_f64());
        }

        let mut method = self.method(choice, preconditioner.as_deref())?;
        let solution = run.observer(&mut observer).solve(method.as_mut())?;
        Ok(Trial { choice, report: solution.report })
    }

    fn method<'m>(
        &'m self,
        choice: Choice,
        preconditioner: Option<&'m dyn Preconditioner>,
    ) -> Result<Box<dyn Method + 'm>> {
        let contraction = self.contraction;
        let m = self.batch_size;
        let beta = if let Choice::Beta(beta) = choice { Beta::Fixed(beta) } else { Beta::Simple };
        let nag = Momentum::nesterov(contraction, m)?.beta(beta)?;

        Ok(match *self.variant {
            Variant::Cg(_) => Box::new(match preconditioner {
                Some(preconditioner) => Cg::preconditioned(contraction.problem(), preconditioner)?,
                None => Cg::new(contraction.problem())?,
            }),
            Variant::Plain => Box::new(Plain::new(contraction, m)?),
            Variant::Cdpp => match choice {
                Choice::Cdpp { mu, nu } => Box::new(Cdpp::new(contraction, m, (mu, nu))?),
                _ => Box::new(Cdpp::self_tuning(contraction, m)?),
            },
            Variant::Omega(omega) => Box::new(nag.omega(omega.value())?),
            Variant::Nag | Variant::Fixed => Box::new(nag),
            Variant::Adaptive(None) => Box::new(Adaptive::new(nag)),
            Variant::Adaptive(Some(schedule)) => {
                Box::new(Adaptive::new(nag).schedule(schedule.warm_up, schedule.interval)?)
            }
            Variant::Published(schedule) => {
                let search = Adaptive::new(nag).as_published();
                Box::new(search.schedule(schedule.warm_up, schedule.interval)?)
            }
        })
    }
}
