//! Rules that fix β before a run.

use sketchmo_contraction::Error;

/// How the momentum parameter follows from the batch size m.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Beta {
    /// This value, from 0 to below 1.
    Fixed(f64),
    /// 1 − 1/m. It is near the best up to saturation, and gets worse beyond it.
    Simple,
    /// 1 − 1/min(m, √κ/2), as in the paper's Theorem 1. The constant ½ is that of Nesterov's method
    /// without noise; the theorem's own constants serve its proof.
    Capped {
        /// 1/(α·λ⁺min(Π̄)), at least 1.
        kappa: f64,
    },
}

impl Beta {
    /// The value for a batch of `batch_size`.
    ///
    /// # Errors
    ///
    /// If κ is below 1, or the value is not in [0, 1).
    pub fn value(self, batch_size: usize) -> Result<f64, Error> {
        let m = batch_size as f64;
        let beta = match self {
            Self::Fixed(beta) => beta,
            Self::Simple => 1.0 - 1.0 / m,
            Self::Capped { kappa } => {
                Error::require(kappa >= 1.0, "kappa", kappa, "at least 1")?;
                let saturation = kappa.sqrt() / 2.0;
                1.0 - 1.0 / m.min(saturation).max(1.0)
            }
        };

        Error::require((0.0..1.0).contains(&beta), "beta", beta, "at least 0 and below 1")?;
        Ok(beta)
    }
}
