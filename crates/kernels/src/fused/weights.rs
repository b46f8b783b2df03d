//! The weights of a product, scaled and laid out for the inner loops.

use sketchmo_linalg::{Matrix, Precision};

use crate::simd::{Aligned, BothPrecisions, Float};

/// The bits below the exponent field of an `f64`.
const FRACTION_BITS: u32 = 52;
/// The exponent fields of a power of two and of its inverse add up to this.
const TWICE_THE_BIAS: u64 = 2046;
/// In `f32`, a scaled weight below this could make a subnormal product, and is dropped.
const NEGLIGIBLE_SINGLE: f64 = 1e-20;

/// For each target, the power of two that brings its largest weight near 1, so that sums in `f32`
/// neither overflow nor underflow.
#[derive(Default)]
pub(super) struct Scales {
    factors: Vec<f64>,
}

impl Scales {
    pub fn measure(&mut self, weights: &Matrix) {
        self.factors.clear();
        self.factors.extend((0..weights.ncols()).map(|target| {
            let exponents = weights.col(target).iter().map(|w| w.abs().to_bits() >> FRACTION_BITS);
            // The clamp keeps both the scale and its inverse normal.
            let largest = exponents.max().unwrap_or(0).clamp(1, TWICE_THE_BIAS - 1);
            f64::from_bits((TWICE_THE_BIAS - largest) << FRACTION_BITS)
        }));
    }

    /// Sets `out` to the scaled `rows` of `weights`, with each row's targets together.
    pub fn by_row(
        &self,
        out: &mut BothPrecisions,
        weights: &Matrix,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        precision: Precision,
    ) {
        let targets = self.factors.len();
        out.double.reshape(rows.len() * targets);
        for (target, factor) in self.factors.iter().enumerate() {
            let column = weights.col(target);
            for (out, i) in out.double.chunks_exact_mut(targets).zip(rows.clone()) {
                out[target] = factor * column[i];
            }
        }

        if precision == Precision::Single {
            out.single.reshape(out.double.len());
            out.single.iter_mut().zip(&*out.double).for_each(|(out, &w)| *out = narrow(w));
        }
    }

    /// The scaled `rows` of `weights`, strip after strip, each with a line for every target.
    pub fn by_strip<T: Float>(&self, weights: &Matrix, rows: &[usize]) -> Aligned<T> {
        let strip_len = self.factors.len() * T::STRIP;
        let mut out = Aligned::default();
        out.reset(rows.len().div_ceil(T::STRIP) * strip_len);

        for (strip, rows) in out.chunks_exact_mut(strip_len).zip(rows.chunks(T::STRIP)) {
            for (target, line) in strip.chunks_exact_mut(T::STRIP).enumerate() {
                for (out, &i) in line.iter_mut().zip(rows) {
                    *out = narrow(self.factors[target] * weights[(i, target)]);
                }
            }
        }
        out
    }

    /// The factor that undoes a target's scale.
    pub fn inverse(&self, target: usize) -> f64 {
        self.factors[target].recip()
    }
}

/// Rounds a scaled weight.
fn narrow<T: Float>(weight: f64) -> T {
    let is_single = size_of::<T>() == size_of::<f32>();
    let is_negligible = is_single && weight.abs() < NEGLIGIBLE_SINGLE;
    T::narrow(if is_negligible { 0.0 } else { weight })
}
