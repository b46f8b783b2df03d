//! Operations on slices, vectorised for the processor found at run time.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

/// Independent sums in an inner product, which hide the latency of a multiply-add.
const CHAINS: usize = 4;
/// Sums of squares that have lost nothing to underflow, and are clear of overflow.
const SAFE_SQUARES: Range<f64> = 1e-280..1e300;
/// The largest exponent at which both a power of two and its inverse are normal numbers.
const LARGEST_EXPONENT: i32 = 1022;

/// The inner product of two slices of one length.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    Arch::new().dispatch(Dot { a, b })
}

struct Dot<'a> {
    a: &'a [f64],
    b: &'a [f64],
}

impl WithSimd for Dot<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (a_vectors, _) = S::as_simd_f64s(self.a);
        let (b_vectors, _) = S::as_simd_f64s(self.b);
        let (a_groups, _) = a_vectors.as_chunks::<CHAINS>();
        let (b_groups, _) = b_vectors.as_chunks::<CHAINS>();

        let mut sums = [simd.splat_f64s(0.0); CHAINS];
        for (a, b) in a_groups.iter().zip(b_groups) {
            for i in 0..CHAINS {
                sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
            }
        }
        let lanes = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));

        let done = a_groups.len() * CHAINS * S::F64_LANES;
        let tail = self.a[done..].iter().zip(&self.b[done..]).map(|(a, b)| a * b);
        simd.reduce_sum_f64s(lanes) + tail.sum::<f64>()
    }
}

/// `out += scale · x`, for slices of one length.
pub fn add_scaled(out: &mut [f64], scale: f64, x: &[f64]) {
    assert_eq!(out.len(), x.len());
    Arch::new().dispatch(
        #[inline(always)]
        || out.iter_mut().zip(x).for_each(|(out, x)| *out += scale * x),
    );
}

/// Four calls of [`add_scaled`] with the same bits, in one sweep that keeps four memory streams busy.
/// The slices of `x` may be longer than `out`.
pub(crate) fn add_four(out: &mut [f64], scales: [f64; 4], x: [&[f64]; 4]) {
    let [p, q, r, s] = scales;
    let [a, b, c, d] = x;
    Arch::new().dispatch(
        #[inline(always)]
        || {
            for ((((out, a), b), c), d) in out.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                *out = *out + p * a + q * b + r * c + s * d;
            }
        },
    );
}

/// The largest magnitude, ignoring NaN; 0 for an empty slice.
pub fn largest(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |largest, value| if value.abs() > largest { value.abs() } else { largest })
}

/// The Euclidean norm, free of overflow and underflow. NaN if an entry is.
pub fn norm(x: &[f64]) -> f64 {
    let squares = dot(x, x);
    if squares.is_nan() || SAFE_SQUARES.contains(&squares) {
        return squares.sqrt();
    }

    // ‖x‖ = m·‖x/m‖, for the largest magnitude m.
    let largest = largest(x);
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * x.iter().map(|value| (value / largest).powi(2)).sum::<f64>().sqrt()
}

/// The power of two that brings `magnitude` into [1, 2), or 1 if there is none.
///
/// Scaling by it changes no digit, so it is a free guard against overflow.
pub fn unit_scale(magnitude: f64) -> f64 {
    if magnitude > 0.0 && magnitude.is_finite() {
        let exponent = magnitude.log2().floor() as i32;
        2f64.powi(-exponent.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT))
    } else {
        1.0
    }
}
