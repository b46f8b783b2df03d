//! Building the inverse that a plan specifies.

use sketchmo_krylov::{Cgls, DenseFactor, Gram, Halt, Inverse, Orthogonal, Sampled, Sketched};
use sketchmo_linalg::{Axis, Precision, Storage, magnitudes};

use super::site::Site;
use super::sparse;
use crate::plan::InverseSpec;

pub(super) fn build(spec: &InverseSpec, site: &mut Site<'_>) -> Result<Box<dyn Inverse>, Halt> {
    let Site { a, backend, .. } = *site;
    let precision = |single: bool| if single { Precision::Single } else { Precision::Double };
    let (nrows, ncols) = a.shape();
    let require_square =
        || (nrows == ncols).then_some(()).ok_or(Halt::unsuited("it is not square"));
    site.passes += 1.0;

    Ok(match *spec {
        InverseSpec::Cholesky { single } => {
            let a = site.symmetric.ok_or(Halt::unsuited("the matrix is not symmetric"))?;
            site.scales();
            Box::new(DenseFactor::cholesky(a, precision(single), backend, site.poll)?)
        }
        InverseSpec::Lu { single } => {
            require_square()?;
            Box::new(DenseFactor::lu(a, &site.scales(), precision(single), backend, site.poll)?)
        }
        InverseSpec::Gram { foretold } => {
            let sampled = if foretold { Sampled::new(a, backend, site.poll)? } else { None };
            match sampled.filter(|sampled| suffices(sampled, site)) {
                Some(sampled) => Box::new(sampled),
                None => Box::new(Gram::new(a, backend, site.poll)?),
            }
        }
        InverseSpec::Sketch { sampled_first } => {
            // A sample that is too ill-conditioned rules out nothing here.
            let sampled = sampled_first.then(|| Sampled::new(a, backend, site.poll).ok()?);
            match sampled.flatten().filter(|sampled| suffices(sampled, site)) {
                Some(sampled) => Box::new(sampled),
                None => Box::new(Sketched::new(a, site.options.chosen_seed(), backend, site.poll)?),
            }
        }
        InverseSpec::Qr => Box::new(Orthogonal::new(a, &site.scales(), backend, site.poll)?),
        InverseSpec::Cgls { scaled: false, .. } => Box::new(Cgls::new(a)),
        InverseSpec::Cgls { scaled: true, .. } => Box::new(scaled_cgls(site)),
        InverseSpec::Sparse(spec) => sparse::build(spec, site)?,
    })
}

/// Whether a sample of the rows promises to solve the whole system.
fn suffices(sampled: &Sampled, site: &Site<'_>) -> bool {
    let (nrows, ncols) = site.a.shape();
    nrows > ncols && site.only_rhs.is_some_and(|b| sampled.is_consistent(b))
}

/// CGLS with the lines scaled whose scale leaves the solution as it is.
fn scaled_cgls(site: &mut Site<'_>) -> Cgls {
    let a = site.a;
    let (nrows, ncols) = a.shape();
    let inverse_norms = |axis: Axis| {
        let sizes = match a.storage() {
            Storage::Products => magnitudes(a, axis, &vec![1.0; axis.orient(a.shape()).1]),
            _ => a.squared_norms(axis).into_iter().map(f64::sqrt).collect(),
        };
        sizes.iter().map(|size| if size.is_normal() { size.recip() } else { 1.0 }).collect()
    };

    if nrows > ncols {
        Cgls::new(a).column_scales(inverse_norms(Axis::Columns))
    } else if nrows < ncols {
        Cgls::new(a).row_scales(inverse_norms(Axis::Rows))
    } else {
        let scales = site.scales();
        Cgls::new(a).row_scales(scales.rows.clone()).column_scales(scales.columns.clone())
    }
}
