//! Operations on slices, vectorised for the processor found at run time.

use pulp::{Arch, Simd, WithSimd};

/// The inner product of two slices of one length.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    struct Dot<'a>(&'a [f64], &'a [f64]);

    impl WithSimd for Dot<'_> {
        type Output = f64;

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            let (a, b) = (S::as_simd_f64s(self.0).0, S::as_simd_f64s(self.1).0);
            let (a, b) = (a.as_chunks::<4>().0, b.as_chunks::<4>().0);
            let mut sums = [simd.splat_f64s(0.0); 4];
            for (a, b) in a.iter().zip(b) {
                for i in 0..4 {
                    sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
                }
            }
            let pairs = (simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
            let done = a.len() * 4 * S::F64_LANES;
            let tail = self.0[done..].iter().zip(&self.1[done..]).map(|(a, b)| a * b);
            simd.reduce_sum_f64s(simd.add_f64s(pairs.0, pairs.1)) + tail.sum::<f64>()
        }
    }

    assert_eq!(a.len(), b.len());
    Arch::new().dispatch(Dot(a, b))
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
pub(crate) fn add_four(out: &mut [f64], [p, q, r, s]: [f64; 4], [a, b, c, d]: [&[f64]; 4]) {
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
    if squares.is_nan() || (1e-280..1e300).contains(&squares) {
        return squares.sqrt();
    }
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
        2f64.powi(-(magnitude.log2().floor() as i32).clamp(-1022, 1022))
    } else {
        1.0
    }
}
