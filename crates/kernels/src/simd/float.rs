//! One set of vector operations for `f32` and `f64`.

use pulp::bytemuck::{self, Pod};
use sketchmo_linalg::Real;

use super::isa::Isa;

/// The bytes in a cache line, and in the widest vector.
pub(super) const CACHE_LINE: usize = 64;

/// Declares operations on vectors.
macro_rules! declare {
    ($($name:ident($($argument:ident),*);)*) => {
        $(fn $name<S: Isa>(s: S, $($argument: Self::Vector<S>),*) -> Self::Vector<S>;)*
    };
}

/// Defines operations on vectors as methods of the instruction set.
macro_rules! forward {
    ($($name:ident($($argument:ident),*) = $method:ident;)*) => {$(
        #[inline(always)]
        fn $name<S: Isa>(s: S, $($argument: Self::Vector<S>),*) -> Self::Vector<S> {
            s.$method($($argument),*)
        }
    )*};
}

/// A number type with its vectors.
pub(crate) trait Float: Real + Pod {
    type Vector<S: Isa>: Pod;

    /// The number of rows in a strip, which is four cache lines high.
    const STRIP: usize = 4 * CACHE_LINE / size_of::<Self>();

    // `fma` is a·b + c, and `fnma` is c − a·b.
    declare! {
        add(a, b);
        sub(a, b);
        mul(a, b);
        min(a, b);
        abs(a);
        sqrt(a);
        fma(a, b, c);
        fnma(a, b, c);
    }

    fn splat<S: Isa>(s: S, value: Self) -> Self::Vector<S>;

    /// 2^x in every lane of each vector.
    fn exp2<S: Isa, const N: usize>(s: S, x: [Self::Vector<S>; N]) -> [Self::Vector<S>; N];

    /// The sum of the lanes of each vector.
    fn sums<S: Isa>(s: S, vectors: [Self::Vector<S>; 4]) -> [Self; 4];

    #[inline(always)]
    fn lanes<S: Isa>(_: S) -> usize {
        size_of::<Self::Vector<S>>() / size_of::<Self>()
    }

    /// Vector number `index` of `values`.
    #[inline(always)]
    fn load<S: Isa>(s: S, values: &[Self], index: usize) -> Self::Vector<S> {
        let lanes = Self::lanes(s);
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[index * lanes..][..lanes]))
    }

    /// Sets vector number `index` of `values`.
    #[inline(always)]
    fn store<S: Isa>(s: S, values: &mut [Self], index: usize, a: Self::Vector<S>) {
        let lanes = Self::lanes(s);
        values[index * lanes..][..lanes].copy_from_slice(bytemuck::cast_slice(&[a]));
    }
}

impl Float for f32 {
    type Vector<S: Isa> = S::f32s;

    forward! {
        add(a, b) = add_f32s;
        sub(a, b) = sub_f32s;
        mul(a, b) = mul_f32s;
        min(a, b) = min_f32s;
        abs(a) = abs_f32s;
        sqrt(a) = sqrt_f32s;
        fma(a, b, c) = mul_add_e_f32s;
        fnma(a, b, c) = negate_mul_add_e_f32s;
    }

    #[inline(always)]
    fn splat<S: Isa>(s: S, value: f32) -> S::f32s {
        s.splat_f32s(value)
    }

    #[inline(always)]
    fn exp2<S: Isa, const N: usize>(s: S, x: [S::f32s; N]) -> [S::f32s; N] {
        s.exp2_f32s(x)
    }

    #[inline(always)]
    fn sums<S: Isa>(s: S, vectors: [S::f32s; 4]) -> [f32; 4] {
        s.sums_f32s(vectors)
    }
}

impl Float for f64 {
    type Vector<S: Isa> = S::f64s;

    forward! {
        add(a, b) = add_f64s;
        sub(a, b) = sub_f64s;
        mul(a, b) = mul_f64s;
        min(a, b) = min_f64s;
        abs(a) = abs_f64s;
        sqrt(a) = sqrt_f64s;
        fma(a, b, c) = mul_add_e_f64s;
        fnma(a, b, c) = negate_mul_add_e_f64s;
    }

    #[inline(always)]
    fn splat<S: Isa>(s: S, value: f64) -> S::f64s {
        s.splat_f64s(value)
    }

    #[inline(always)]
    fn exp2<S: Isa, const N: usize>(s: S, x: [S::f64s; N]) -> [S::f64s; N] {
        s.exp2_f64s(x)
    }

    #[inline(always)]
    fn sums<S: Isa>(s: S, vectors: [S::f64s; 4]) -> [f64; 4] {
        s.sums_f64s(vectors)
    }
}
