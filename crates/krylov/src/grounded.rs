//! The pseudoinverse of a graph Laplacian, or of a diffusion problem without a fixed boundary.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Axis, Matrix, Operator, Sparse};

use crate::{Effort, Halt, Inverse, Singularity};

/// What one addition may lose, beside the sum of the magnitudes.
const ROUNDING: f64 = f64::EPSILON;

/// The parts of a symmetric matrix's graph in which every row sums to 0. A constant on one of them
/// is a null vector.
///
/// Doubling one diagonal entry in each part takes that null vector away, and changes no consistent
/// system's solution but for a constant.
pub struct Grounding {
    /// The rows of each part.
    parts: Vec<Vec<u32>>,
    grounded: Sparse,
}

impl Grounding {
    /// `None` unless `a` has such a part, and is so like a Laplacian that it has no other null vector.
    pub fn of(a: &Sparse) -> Option<Self> {
        if !a.is_symmetric() {
            return None;
        }
        let parts = floating_parts(a);
        if parts.is_empty() || !(0..a.shape().0).all(|i| is_diffusive(a, i)) {
            return None;
        }
        let grounded = ground(a, &parts)?;
        Some(Self { parts, grounded })
    }

    /// The matrix with those entries doubled.
    pub fn matrix(&self) -> &Sparse {
        &self.grounded
    }

    /// The pseudoinverse of the first matrix, given an inverse of [`matrix`](Self::matrix).
    pub fn around<'a>(self, inverse: Box<dyn Inverse + 'a>) -> Box<dyn Inverse + 'a> {
        Box::new(Grounded { grounding: self, inverse })
    }

    fn remove_means(&self, x: &mut Matrix) {
        for j in 0..x.ncols() {
            let x = x.col_mut(j);
            for part in &self.parts {
                let mean = part.iter().map(|&i| x[i as usize]).sum::<f64>() / part.len() as f64;
                part.iter().for_each(|&i| x[i as usize] -= mean);
            }
        }
    }
}

/// The most that rounding leaves of the sum of a row.
fn rounding(values: &[f64]) -> f64 {
    let magnitude: f64 = values.iter().map(|value| value.abs()).sum();
    ROUNDING * (values.len() as f64).sqrt() * magnitude
}

fn sums_to_zero(values: &[f64]) -> bool {
    values.iter().sum::<f64>().abs() <= rounding(values)
}

/// Whether the other entries of row `i` oppose its diagonal, and together do not outweigh it.
fn is_diffusive(a: &Sparse, i: usize) -> bool {
    let (columns, values) = a.line(Axis::Rows, i);
    let sign = a.entry(i, i).signum();
    let opposes = |(&j, value): (&u32, &f64)| j as usize == i || sign * value <= 0.0;
    columns.iter().zip(values).all(opposes)
        && sign * values.iter().sum::<f64>() >= -rounding(values)
}

fn floating_parts(a: &Sparse) -> Vec<Vec<u32>> {
    // A search ends at once if it meets a row of another sum, or a search that has met one.
    let (size, _) = a.shape();
    let mut searches = vec![None; size];
    let mut parts = Vec::new();
    let mut part = Vec::new();
    'search: for first in 0..size as u32 {
        if searches[first as usize].is_some() {
            continue;
        }
        searches[first as usize] = Some(first);
        part.clear();
        part.push(first);

        let mut visited = 0;
        while let Some(&i) = part.get(visited) {
            let (neighbours, values) = a.line(Axis::Rows, i as usize);
            for (&j, _) in neighbours.iter().zip(values).filter(|&(_, &value)| value != 0.0) {
                match searches[j as usize] {
                    Some(search) if search == first => {}
                    Some(_) => continue 'search,
                    None => {
                        searches[j as usize] = Some(first);
                        part.push(j);
                    }
                }
            }
            if !sums_to_zero(values) {
                continue 'search;
            }
            visited += 1;
        }
        parts.push(part.clone());
    }
    parts
}

/// A with the largest diagonal entry of each part doubled. An empty row gets one of A's sign.
fn ground(a: &Sparse, parts: &[Vec<u32>]) -> Option<Sparse> {
    let (size, _) = a.shape();
    let diagonal: Vec<f64> = (0..size).map(|i| a.entry(i, i)).collect();
    let typical = diagonal.iter().copied().find(|&entry| entry != 0.0).unwrap_or(1.0);

    let mut entries: Vec<_> = a.triplets().collect();
    for part in parts {
        let rows = part.iter().map(|&i| i as usize);
        let i = rows.max_by(|&i, &j| diagonal[i].abs().total_cmp(&diagonal[j].abs()))?;
        entries.push((i, i, if diagonal[i] == 0.0 { typical } else { diagonal[i] }));
    }
    Sparse::from_triplets(size, size, &entries).ok()
}

struct Grounded<'a> {
    grounding: Grounding,
    inverse: Box<dyn Inverse + 'a>,
}

impl Inverse for Grounded<'_> {
    fn apply(
        &self,
        _: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let mut consistent = residual.clone();
        self.grounding.remove_means(&mut consistent);
        let mut x = self.inverse.apply(&self.grounding.grounded, &consistent, effort)?;
        self.grounding.remove_means(&mut x);
        Ok(x)
    }

    fn describe(&self) -> Description {
        self.inverse.describe()
    }

    fn is_iterative(&self) -> bool {
        self.inverse.is_iterative()
    }

    fn singularity(&self) -> Singularity {
        Singularity::LeastNorm
    }
}
