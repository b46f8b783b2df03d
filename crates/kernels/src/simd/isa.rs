//! The operations that differ between instruction sets: 2^x, and sums across lanes.
//!
//! 2^x is for x up to about 0. It is exactly 1 at 0, and exactly 0 below a floor and at −∞. The
//! floors keep an entry times a weight from being subnormal, which some processors handle slowly.

// Fitted coefficients lie close to ln 2 without being it.
#![allow(clippy::approx_constant)]

use pulp::Simd;
use pulp::bytemuck::cast;

use super::Float;

const FLOOR_SINGLE: f32 = -50.0;
const FLOOR_DOUBLE: f64 = -400.0;

// Minimax fits of 2^r in relative error, highest power first, with the constant term held at 1.
/// On [−1/2, 1/2], to 9e-8.
const CENTRED_SINGLE: [f32; 6] =
    [0.0013264727, 0.009671514, 0.055507336, 0.24022242, 0.693147, 1.0];
/// On [−1/2, 1/2], to 2e-16.
const CENTRED_DOUBLE: [f64; 11] = [
    7.0381834191980436e-09,
    1.0208323496053826e-07,
    1.3215653576197928e-06,
    1.5252659425156002e-05,
    0.00015403529994275402,
    0.0013333558225804517,
    0.00961812910798312,
    0.05550410866448179,
    0.240226506959091,
    0.6931471805599492,
    1.0,
];

/// An instruction set.
pub(crate) trait Isa: Simd {
    /// The number of vectors in each column of a block of registers: at most 4.
    const HEIGHT: usize = if Self::REGISTER_COUNT >= 32 { 4 } else { 2 };

    /// The sum of the lanes of each vector.
    #[inline(always)]
    fn sums_f32s(self, [a, b, c, d]: [Self::f32s; 4]) -> [f32; 4] {
        [
            self.reduce_sum_f32s(a),
            self.reduce_sum_f32s(b),
            self.reduce_sum_f32s(c),
            self.reduce_sum_f32s(d),
        ]
    }

    /// The sum of the lanes of each vector.
    #[inline(always)]
    fn sums_f64s(self, [a, b, c, d]: [Self::f64s; 4]) -> [f64; 4] {
        [
            self.reduce_sum_f64s(a),
            self.reduce_sum_f64s(b),
            self.reduce_sum_f64s(c),
            self.reduce_sum_f64s(d),
        ]
    }

    // Both split x into a whole number n and a rest r. The exponent field of 2^n is n less the
    // floor, so that the floor gives 0 with no mask; the polynomial's scale makes up for it.

    #[inline(always)]
    fn exp2_f32s<const N: usize>(self, x: [Self::f32s; N]) -> [Self::f32s; N] {
        // Adding 1.5 · 2²³ rounds to a whole number, which lands in the low bits.
        let shift = self.splat_f32s(12_582_912.0 - FLOOR_SINGLE);
        let (mut r, mut power) = (x, x);
        for i in 0..N {
            let x = self.max_f32s(x[i], self.splat_f32s(FLOOR_SINGLE));
            let shifted = self.add_f32s(x, shift);
            r[i] = self.sub_f32s(x, self.sub_f32s(shifted, shift));
            power[i] = cast(self.wrapping_dyn_shl_u32s(cast(shifted), self.splat_u32s(23)));
        }
        let scale = f32::from_bits(((2.0 * 127.0 + FLOOR_SINGLE) as u32) << 23);
        let mut values = horner(self, &CENTRED_SINGLE.map(|term| term * scale), r);
        for i in 0..N {
            values[i] = self.mul_f32s(values[i], power[i]);
        }
        values
    }

    #[inline(always)]
    fn exp2_f64s<const N: usize>(self, x: [Self::f64s; N]) -> [Self::f64s; N] {
        let shift = self.splat_f64s(1.5 * TWO_TO_52);
        let (mut r, mut power) = (x, x);
        for i in 0..N {
            let x = self.max_f64s(x[i], self.splat_f64s(FLOOR_DOUBLE));
            let whole = self.sub_f64s(self.add_f64s(x, shift), shift);
            r[i] = self.sub_f64s(x, whole);
            // Adding 2²⁰ puts the exponent field at the bottom of the upper 32 bits, over 32 zeros.
            let field = self.add_f64s(whole, self.splat_f64s(1_048_576.0 - FLOOR_DOUBLE));
            power[i] = if Self::IS_SCALAR {
                cast(cast::<_, u64>(field) << 20)
            } else {
                cast(self.wrapping_dyn_shl_u32s(cast(field), self.splat_u32s(20)))
            };
        }
        let scale = f64::from_bits(((2.0 * 1023.0 + FLOOR_DOUBLE) as u64) << 52);
        let mut values = horner(self, &CENTRED_DOUBLE.map(|term| term * scale), r);
        for i in 0..N {
            values[i] = self.mul_f64s(values[i], power[i]);
        }
        values
    }
}

const TWO_TO_52: f64 = (1u64 << 52) as f64;

/// A polynomial at several vectors, term by term, so that no multiply-add waits for the one before.
#[inline(always)]
fn horner<S: Isa, T: Float, const N: usize, const TERMS: usize>(
    s: S,
    terms: &[T; TERMS],
    r: [T::Vector<S>; N],
) -> [T::Vector<S>; N] {
    let mut values = [T::splat(s, terms[0]); N];
    for term in 1..TERMS {
        for i in 0..N {
            values[i] = T::fma(s, values[i], r[i], T::splat(s, terms[term]));
        }
    }
    values
}

impl Isa for pulp::Scalar {
    const HEIGHT: usize = 2;
}

#[cfg(target_arch = "aarch64")]
impl Isa for pulp::aarch64::Neon {}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{
        __m512, __m512d, _CMP_GT_OQ, _MM_FROUND_NO_EXC, _MM_FROUND_TO_NEG_INF,
    };

    use pulp::x86::{V3, V4};

    use super::*;

    /// On [0, 1], to 8e-8.
    const UNIT_SINGLE: [f32; 6] =
        [0.0018671342, 0.009017021, 0.05579992, 0.24016444, 0.6931513, 1.0];
    /// On [−1/32, 1/32], to 6e-15.
    const NARROW_DOUBLE: [f64; 6] = [
        0.0013333286604986574,
        0.00961833854720312,
        0.05550410871450155,
        0.24022650689581945,
        0.6931471805599331,
        1.0,
    ];
    /// 2^(i/16).
    const SIXTEENTHS: [[f64; 8]; 2] = [
        [
            1.0,
            1.0442737824274138,
            1.0905077326652577,
            1.1387886347566916,
            1.189207115002721,
            1.241857812073484,
            1.2968395546510096,
            1.3542555469368927,
        ],
        [
            1.4142135623730951,
            1.4768261459394993,
            1.5422108254079407,
            1.6104903319492543,
            1.681792830507429,
            1.7562521603732995,
            1.8340080864093424,
            1.9152065613971474,
        ],
    ];

    impl Isa for V3 {}

    // The sums interleave their vectors as they fold them, so that no lane is idle.
    // `scalef(p, x)` is p · 2^⌊x⌋.
    impl Isa for V4 {
        #[inline(always)]
        fn sums_f32s(self, vectors: [Self::f32s; 4]) -> [f32; 4] {
            let (f, [a, b, c, d]) = (self.avx512f, cast::<_, [__m512; 4]>(vectors));
            let ab = f._mm512_add_ps(f._mm512_unpacklo_ps(a, b), f._mm512_unpackhi_ps(a, b));
            let cd = f._mm512_add_ps(f._mm512_unpacklo_ps(c, d), f._mm512_unpackhi_ps(c, d));
            let all = f._mm512_add_ps(
                f._mm512_shuffle_ps::<0x44>(ab, cd),
                f._mm512_shuffle_ps::<0xee>(ab, cd),
            );
            let [low, high] = cast::<_, [pulp::f32x8; 2]>(all);
            let [low, high] = cast::<_, [pulp::f32x4; 2]>(self.add_f32x8(low, high));
            cast(self.add_f32x4(low, high))
        }

        #[inline(always)]
        fn sums_f64s(self, vectors: [Self::f64s; 4]) -> [f64; 4] {
            let (f, [a, b, c, d]) = (self.avx512f, cast::<_, [__m512d; 4]>(vectors));
            let ab = f._mm512_add_pd(f._mm512_unpacklo_pd(a, b), f._mm512_unpackhi_pd(a, b));
            let cd = f._mm512_add_pd(f._mm512_unpacklo_pd(c, d), f._mm512_unpackhi_pd(c, d));
            let all = f._mm512_add_pd(
                f._mm512_shuffle_f64x2::<0x44>(ab, cd),
                f._mm512_shuffle_f64x2::<0xee>(ab, cd),
            );
            let [low, high] = cast::<_, [pulp::f64x4; 2]>(f._mm512_shuffle_f64x2::<0xd8>(all, all));
            cast(self.add_f64x4(low, high))
        }

        #[inline(always)]
        fn exp2_f32s<const N: usize>(self, mut vectors: [Self::f32s; N]) -> [Self::f32s; N] {
            const DOWN: i32 = _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC;
            for vector in &mut vectors {
                let (f, x) = (self.avx512f, cast(*vector));
                let fraction = self.avx512dq._mm512_reduce_ps::<DOWN>(x);
                let [value] = horner(self, &UNIT_SINGLE, [cast(fraction)]);
                let kept = f._mm512_cmp_ps_mask::<_CMP_GT_OQ>(x, f._mm512_set1_ps(FLOOR_SINGLE));
                *vector = cast(f._mm512_maskz_scalef_ps(kept, cast(value), x));
            }
            vectors
        }

        #[inline(always)]
        fn exp2_f64s<const N: usize>(self, mut vectors: [Self::f64s; N]) -> [Self::f64s; N] {
            // Adding 1.5 · 2⁴⁸ rounds to sixteenths, and leaves the table's index in the low bits.
            let (f, shift) = (self.avx512f, self.splat_f64s(1.5 * TWO_TO_52 / 16.0));
            for x in &mut vectors {
                let shifted = self.add_f64s(*x, shift);
                let rounded = self.sub_f64s(shifted, shift);
                let [low, high] = SIXTEENTHS;
                let coarse = f._mm512_permutex2var_pd(cast(low), cast(shifted), cast(high));
                let [fine] = horner(self, &NARROW_DOUBLE, [self.sub_f64s(*x, rounded)]);
                let kept =
                    f._mm512_cmp_pd_mask::<_CMP_GT_OQ>(cast(*x), f._mm512_set1_pd(FLOOR_DOUBLE));
                *x = cast(f._mm512_maskz_scalef_pd(
                    kept,
                    f._mm512_mul_pd(coarse, cast(fine)),
                    cast(rounded),
                ));
            }
            vectors
        }
    }
}
