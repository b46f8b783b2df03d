//! Building the driver of a contraction.

use sketchmo_accel_baselines::Cdpp;
use sketchmo_contraction::{Contraction, Method, Plain};
use sketchmo_momentum::{Adaptive, Beta, LineSearch, Momentum};

use crate::plan::DriverSpec;
use crate::{BetaRule, Error};

/// The method that applies the updates of `contraction` in batches of `m`.
pub(super) fn build<'a>(
    spec: DriverSpec,
    contraction: &'a dyn Contraction,
    m: usize,
) -> Result<Box<dyn Method + 'a>, Error> {
    Ok(match spec {
        DriverSpec::Plain { alpha } => Box::new(Plain::new(contraction, m)?.alpha(alpha)?),
        DriverSpec::Cdpp { mu_nu: Some(mu_nu) } => Box::new(Cdpp::new(contraction, m, mu_nu)?),
        DriverSpec::Cdpp { mu_nu: None } => Box::new(Cdpp::self_tuning(contraction, m)?),
        DriverSpec::Momentum { alpha, omega, beta } => {
            let momentum = Momentum::nesterov(contraction, m)?.alpha(alpha)?;
            let momentum = momentum.omega(omega.unwrap_or(alpha))?;
            match beta {
                BetaRule::Simple => Box::new(momentum),
                BetaRule::Fixed(beta) => Box::new(momentum.beta(Beta::Fixed(beta))?),
                BetaRule::Kappa(kappa) => Box::new(momentum.beta(Beta::Capped { kappa })?),
                BetaRule::Adaptive => Box::new(Adaptive::new(momentum)),
                BetaRule::LineSearch => Box::new(LineSearch::new(contraction, m)?),
            }
        }
    })
}
