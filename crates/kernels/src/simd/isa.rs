//! The operations that differ between instruction sets: 2^x, and sums across lanes.
//!
//! 2^x is for x up to about 0. It is exactly 1 at 0, and exactly 0 below a floor and at −∞. The
//! floors keep an entry times a weight from being subnormal, which some processors handle slowly.

// Fitted coefficients lie close to ln 2 without being it.
#![allow(clippy::approx_constant)]

use pulp::Simd;
use pulp::bytemuck::cast;

/// The x below which 2^x is 0, in `f32`.
const FLOOR_SINGLE: f32 = -50.0;
/// The same in `f64`.
const FLOOR_DOUBLE: f64 = -400.0;

/// The bits below the exponent field, and that field's bias.
const FRACTION_BITS_SINGLE: u32 = 23;
const FRACTION_BITS_DOUBLE: u32 = 52;
const BIAS_SINGLE: f32 = 127.0;
const BIAS_DOUBLE: f64 = 1023.0;
/// The fraction's bits in the upper half of an `f64`.
const UPPER_FRACTION_BITS: u32 = FRACTION_BITS_DOUBLE - 32;

/// Adding this rounds to a whole number, which lands in the low bits.
const ROUNDER_SINGLE: f32 = 1.5 * (1u32 << FRACTION_BITS_SINGLE) as f32;
const ROUNDER_DOUBLE: f64 = 1.5 * (1u64 << FRACTION_BITS_DOUBLE) as f64;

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
    fn sums_f32s(self, vectors: [Self::f32s; 4]) -> [f32; 4] {
        let [a, b, c, d] = vectors;
        [
            self.reduce_sum_f32s(a),
            self.reduce_sum_f32s(b),
            self.reduce_sum_f32s(c),
            self.reduce_sum_f32s(d),
        ]
    }

    /// The sum of the lanes of each vector.
    #[inline(always)]
    fn sums_f64s(self, vectors: [Self::f64s; 4]) -> [f64; 4] {
        let [a, b, c, d] = vectors;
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
        let shift = self.splat_f32s(ROUNDER_SINGLE - FLOOR_SINGLE);
        let mut r = x;
        let mut power = x;
        for i in 0..N {
            let x = self.max_f32s(x[i], self.splat_f32s(FLOOR_SINGLE));
            let shifted = self.add_f32s(x, shift);
            r[i] = self.sub_f32s(x, self.sub_f32s(shifted, shift));
            let to_exponent = self.splat_u32s(FRACTION_BITS_SINGLE);
            power[i] = cast(self.wrapping_dyn_shl_u32s(cast(shifted), to_exponent));
        }

        // 2^x = 2^r · 2^n
        let scale =
            f32::from_bits(((2.0 * BIAS_SINGLE + FLOOR_SINGLE) as u32) << FRACTION_BITS_SINGLE);
        let mut values = horner_single(self, &CENTRED_SINGLE.map(|term| term * scale), r);
        for i in 0..N {
            values[i] = self.mul_f32s(values[i], power[i]);
        }
        values
    }

    #[inline(always)]
    fn exp2_f64s<const N: usize>(self, x: [Self::f64s; N]) -> [Self::f64s; N] {
        let shift = self.splat_f64s(ROUNDER_DOUBLE);
        let mut r = x;
        let mut power = x;
        for i in 0..N {
            let x = self.max_f64s(x[i], self.splat_f64s(FLOOR_DOUBLE));
            let whole = self.sub_f64s(self.add_f64s(x, shift), shift);
            r[i] = self.sub_f64s(x, whole);

            // Adding 2²⁰ puts the exponent field at the bottom of the upper 32 bits, over 32 zeros.
            let offset = f64::from(1 << UPPER_FRACTION_BITS) - FLOOR_DOUBLE;
            let field = self.add_f64s(whole, self.splat_f64s(offset));
            power[i] = if Self::IS_SCALAR {
                cast(cast::<_, u64>(field) << UPPER_FRACTION_BITS)
            } else {
                cast(self.wrapping_dyn_shl_u32s(cast(field), self.splat_u32s(UPPER_FRACTION_BITS)))
            };
        }

        // 2^x = 2^r · 2^n
        let scale =
            f64::from_bits(((2.0 * BIAS_DOUBLE + FLOOR_DOUBLE) as u64) << FRACTION_BITS_DOUBLE);
        let mut values = horner_double(self, &CENTRED_DOUBLE.map(|term| term * scale), r);
        for i in 0..N {
            values[i] = self.mul_f64s(values[i], power[i]);
        }
        values
    }
}

/// Defines a polynomial at several vectors, term by term, so that no multiply-add waits for the one
/// before.
macro_rules! horner {
    ($name:ident, $T:ty, $vector:ident, $splat:ident, $fma:ident) => {
        #[inline(always)]
        fn $name<S: Simd, const N: usize, const TERMS: usize>(
            s: S,
            terms: &[$T; TERMS],
            r: [S::$vector; N],
        ) -> [S::$vector; N] {
            let mut values = [s.$splat(terms[0]); N];
            for term in 1..TERMS {
                for i in 0..N {
                    values[i] = s.$fma(values[i], r[i], s.$splat(terms[term]));
                }
            }
            values
        }
    };
}

horner!(horner_single, f32, f32s, splat_f32s, mul_add_e_f32s);
horner!(horner_double, f64, f64s, splat_f64s, mul_add_e_f64s);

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
            let f = self.avx512f;
            let [a, b, c, d] = cast::<_, [__m512; 4]>(vectors);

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
            let f = self.avx512f;
            let [a, b, c, d] = cast::<_, [__m512d; 4]>(vectors);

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
            let f = self.avx512f;

            // 2^x = 2^(x − ⌊x⌋) · 2^⌊x⌋
            for vector in &mut vectors {
                let x = cast(*vector);
                let fraction = self.avx512dq._mm512_reduce_ps::<DOWN>(x);
                let [value] = horner_single(self, &UNIT_SINGLE, [cast(fraction)]);
                let kept = f._mm512_cmp_ps_mask::<_CMP_GT_OQ>(x, f._mm512_set1_ps(FLOOR_SINGLE));
                *vector = cast(f._mm512_maskz_scalef_ps(kept, cast(value), x));
            }
            vectors
        }

        #[inline(always)]
        fn exp2_f64s<const N: usize>(self, mut vectors: [Self::f64s; N]) -> [Self::f64s; N] {
            let f = self.avx512f;
            // Adding this rounds to sixteenths, and leaves the table's index in the low bits.
            let shift = self.splat_f64s(ROUNDER_DOUBLE / 16.0);

            // 2^x = 2^(i/16) · 2^rest · 2^⌊rounded⌋, where rounded = x − rest is whole sixteenths.
            for x in &mut vectors {
                let shifted = self.add_f64s(*x, shift);
                let rounded = self.sub_f64s(shifted, shift);
                let [low, high] = SIXTEENTHS;
                let coarse = f._mm512_permutex2var_pd(cast(low), cast(shifted), cast(high));
                let [fine] = horner_double(self, &NARROW_DOUBLE, [self.sub_f64s(*x, rounded)]);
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
