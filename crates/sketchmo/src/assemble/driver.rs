//! Building the driver that a plan names.

use sketchmo_accel_baselines::Cdpp;
use sketchmo_contraction::{Contraction, Plain};
use sketchmo_momentum::{Adaptive, Beta, LineSearch, Momentum};

use super::Job;
use crate::{BetaRule, Error, MethodName, MomentumName, Solution};

impl Job<'_, '_, '_> {
    /// Runs `contraction` under the driver that the options ask for.
    pub(super) fn accelerate(
        &mut self,
        contraction: &dyn Contraction,
        batch: Option<usize>,
    ) -> Result<Solution, Error> {
        let (options, m) = (self.options(), batch.unwrap_or(1));
        let alpha = options.alpha.unwrap_or(1.0);
        if self.method == MethodName::Cdpp {
            self.ignore(options.momentum_settings());
            return self.drive(&mut match options.mu_nu {
                Some(parameters) => Cdpp::new(contraction, m, parameters)?,
                None => Cdpp::self_tuning(contraction, m)?,
            });
        }
        self.ignore(options.mu_nu.map(|_| "mu and nu"));
        let asked = options.momentum.is_some() || options.beta.is_some() || options.omega.is_some();
        if !asked || options.momentum == Some(MomentumName::None) {
            self.ignore(options.beta.filter(|&beta| beta != BetaRule::Fixed(0.0)).map(|_| "beta"));
            self.ignore(options.omega.map(|_| "omega"));
            return self.drive(&mut Plain::new(contraction, m)?.alpha(alpha)?);
        }
        let mut momentum = Momentum::nesterov(contraction, m)?.alpha(alpha)?;
        if let Some(omega) =
            options.omega.or((options.momentum == Some(MomentumName::Hbm)).then_some(0.0))
        {
            momentum = momentum.omega(omega)?;
        }
        match options.beta.unwrap_or(BetaRule::Adaptive) {
            BetaRule::Simple => self.drive(&mut momentum),
            BetaRule::Fixed(beta) => self.drive(&mut momentum.beta(Beta::Fixed(beta))?),
            BetaRule::Kappa(kappa) => self.drive(&mut momentum.beta(Beta::Capped { kappa })?),
            BetaRule::Adaptive => self.drive(&mut Adaptive::new(momentum)),
            BetaRule::LineSearch => self.drive(&mut LineSearch::new(contraction, m)?),
        }
    }
}
