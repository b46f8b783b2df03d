//! The choice between the fused and the expanded product.

use sketchmo_linalg::{Error, MatRef};

use crate::expanded::Expanded;
use crate::fused::Fused;
use crate::kernel::{Family, Kernel};
use crate::points::Points;
use crate::product::Product;
use crate::rows::Rows;

/// Up to this many features for each entry, the fused product is the faster. The two take about
/// the same time here, so the choice makes no step in speed.
const MOST_FUSED_FEATURES: usize = 128;
/// The points that show whether a feature is an indicator.
const SAMPLE: usize = 16;

/// A product, before it is known whether it may go on borrowing its points.
pub(crate) enum Choice<'a> {
    Fused(Box<Fused>),
    Expanded(Box<Expanded<'a>>),
}

impl<'a> Choice<'a> {
    /// Picks the faster product. It fails if a coordinate is not finite.
    pub fn new(kernel: &Kernel, rows: Rows<'a>) -> Result<Self, Error> {
        let fused = || Ok(Fused::new(kernel, Points::from_rows("points", rows)?));
        let is_dense = match rows {
            Rows::Dense(_) => true,
            Rows::Sparse(rows) => rows.is_nearly_dense(),
        };

        match kernel.family() {
            Family::Custom(_) => return fused().map(Self::from),
            Family::Laplacian if is_dense => return fused().map(Self::from),
            Family::Linear => {}
            _ if is_dense && may_be_narrow(rows) => {
                // Only the tiles know how many indicators they set apart.
                let fused: Fused = fused()?;
                if fused.features_per_entry() <= MOST_FUSED_FEATURES as f64 {
                    return Ok(fused.into());
                }
            }
            _ => {}
        }

        rows.check_finite("points")?;
        Ok(Self::Expanded(Box::new(Expanded::new(kernel, rows, None))))
    }

    pub fn borrowing(self) -> Box<dyn Product + 'a> {
        match self {
            Self::Fused(fused) => fused,
            Self::Expanded(expanded) => expanded,
        }
    }

    pub fn into_owned(self) -> Box<dyn Product> {
        match self {
            Self::Fused(fused) => fused,
            Self::Expanded(expanded) => Box::new(expanded.into_owned()),
        }
    }
}

impl From<Fused> for Choice<'_> {
    fn from(fused: Fused) -> Self {
        Self::Fused(Box::new(fused))
    }
}

/// Whether few enough features could be left once the indicators are set apart.
fn may_be_narrow(rows: Rows<'_>) -> bool {
    match rows {
        _ if rows.ncols() <= MOST_FUSED_FEATURES => true,
        Rows::Dense(view) => varying_in_sample(view) <= MOST_FUSED_FEATURES,
        Rows::Sparse(_) => false,
    }
}

/// The features that vary among a few scattered points. One-hot columns mostly do not.
fn varying_in_sample(view: MatRef<'_, f64>) -> usize {
    let sample = (1..SAMPLE).map(|draw| draw * view.nrows() / SAMPLE);
    let varies =
        |&feature: &usize| sample.clone().any(|row| view[(row, feature)] != view[(0, feature)]);
    (0..view.ncols()).filter(varies).count()
}
