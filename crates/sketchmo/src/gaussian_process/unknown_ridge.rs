//! The ridge of a model that does not hold it, as those of release 0.1.0 do not.
//!
//! The coefficients w solve (K + λI)·w = y. A fit with an intercept centres y, so that
//! 1ᵀKw + λ·1ᵀw = 0, which gives λ to within what the solver's residual leaves. Deviations grow with
//! λ, so the upper end of that interval is taken, unless it holds a number that a person would type.

use sketchmo_linalg::{Error, Matrix, vector};

use crate::Model;

/// The relative residual that a fit is taken to have reached: the default tolerance.
const RESIDUAL: f64 = 1e-6;
/// The largest uncertainty that is accepted, as a share of the ridge.
const GREATEST_UNCERTAINTY: f64 = 1.0;
/// A number of d digits was typed if the estimate is within this share of it, to the power d.
const TYPED_WITHIN: f64 = 0.01;
const MOST_TYPED_DIGITS: usize = 4;
/// Standardised features have a smaller mean than this, unless the rows were weighted.
const CENTRED: f64 = 1e-6;

/// `fitted` is K·w.
pub(super) fn recover(model: &Model, fitted: &Matrix) -> Result<f64, Error> {
    let refuse = |reason: &str| {
        let requirement = "given: it is the one that the fit was run with";
        Error::invalid("the ridge", format_args!("not in this model, and {reason}"), requirement)
    };
    if model.intercepts().iter().all(|&intercept| intercept == 0.0) {
        return Err(refuse("cannot be recovered without an intercept"));
    }
    if was_weighted(model) {
        return Err(refuse("cannot be recovered from a weighted fit"));
    }

    let estimates =
        (0..fitted.ncols()).map(|j| estimate(model.coefficients().col(j), fitted.col(j)));
    let sound = estimates.filter(|found| found.uncertainty <= GREATEST_UNCERTAINTY * found.ridge);
    let best = sound.min_by(|a, b| a.uncertainty.total_cmp(&b.uncertainty));
    let ridge = best.map(|best| best.typed().unwrap_or(best.ridge + best.uncertainty));
    ridge.ok_or_else(|| refuse("its coefficients do not determine it"))
}

struct Estimate {
    ridge: f64,
    uncertainty: f64,
}

impl Estimate {
    /// A number of few digits that is too near to be so by chance.
    fn typed(&self) -> Option<f64> {
        (1..=MOST_TYPED_DIGITS).find_map(|digits| {
            let rounded: f64 = format!("{:.*e}", digits - 1, self.ridge).parse().ok()?;
            let reach = self.uncertainty.min(self.ridge * TYPED_WITHIN.powi(digits as i32));
            ((rounded - self.ridge).abs() <= reach).then_some(rounded)
        })
    }
}

fn estimate(w: &[f64], fitted: &[f64]) -> Estimate {
    let total: f64 = w.iter().sum();
    let ridge = -fitted.iter().sum::<f64>() / total;

    // A residual r moves the estimate by 1ᵀr/1ᵀw, and its entries add up to about its length.
    let mut y = fitted.to_vec();
    vector::add_scaled(&mut y, ridge, w);
    let uncertainty = RESIDUAL * vector::norm(&y) / total.abs();

    let is_sound = ridge.is_finite() && ridge > 0.0;
    Estimate { ridge, uncertainty: if is_sound { uncertainty } else { f64::NAN } }
}

/// Whether the features were standardised, but their plain means are not 0.
fn was_weighted(model: &Model) -> bool {
    let points = model.points();
    let is_standardised = model.scaling().offsets().iter().any(|&offset| offset != 0.0);
    let mean = |feature| points.col(feature).iter().sum::<f64>() / points.nrows() as f64;
    is_standardised && (0..points.ncols()).any(|feature| mean(feature).abs() > CENTRED)
}
