//! The microkernel: a block of entries in registers, stored or multiplied at once.

use super::{Float, GROUP, Isa, Level, PANEL, Prepared, STRIDE, dispatch};
use crate::shape::Profile;
use crate::tile::{Form, Packed};

/// `GROUP` columns of `Isa::HEIGHT` vectors.
type Block<S, T> = [[<T as Float>::Vector<S>; 4]; GROUP];

/// A strip of rows against a prepared panel.
#[derive(Clone, Copy)]
struct Operands<'a, T> {
    form: Form,
    factors: &'a [T],
    x: &'a [T],
    y: &'a [T],
}

impl<'a, T: Float> Operands<'a, T> {
    #[inline(always)]
    fn new(packed: &'a Packed<T>, strip: usize, panel: &'a Prepared<T>) -> Self {
        let features = packed.factors.len();
        let y = &panel.values[..(1 + features) * STRIDE];
        Self { form: packed.form, factors: &packed.factors, x: packed.strip(strip), y }
    }

    /// −u (or u, for an inner product) from vector `top` of the strip down, in four columns.
    #[inline(always)]
    fn arguments<S: Isa>(self, s: S, top: usize, columns: [u8; GROUP]) -> Block<S, T> {
        let mut block = [[T::splat(s, T::default()); 4]; GROUP];
        let mut at = [0; GROUP];
        for j in 0..GROUP {
            // The remainder changes nothing, but it spares the bounds checks below.
            at[j] = usize::from(columns[j]) % PANEL;
            for v in 0..S::HEIGHT {
                block[j][v] = T::add(s, T::load(s, self.x, top + v), T::splat(s, self.y[at[j]]));
            }
        }
        let (xs, ys) = (self.x[T::STRIP..].chunks_exact(T::STRIP), &self.y[STRIDE..]);
        let lines = xs.zip(ys.chunks_exact(STRIDE)).zip(self.factors);
        macro_rules! accumulate {
            (|$sum:ident, $x:ident, $y:ident, $factor:ident| $step:expr) => {
                for ((x, y), &factor) in lines {
                    let $factor = T::splat(s, factor);
                    for j in 0..GROUP {
                        let $y = T::splat(s, y[at[j]]);
                        for v in 0..S::HEIGHT {
                            let ($sum, $x) = (block[j][v], T::load(s, x, top + v));
                            block[j][v] = $step;
                        }
                    }
                }
            };
        }
        match self.form {
            Form::Product => accumulate!(|sum, x, y, _factor| T::fma(s, x, y, sum)),
            Form::Square => accumulate!(|sum, x, y, _factor| {
                let d = T::sub(s, x, y);
                T::fnma(s, d, d, sum)
            }),
            Form::ScaledSquare => accumulate!(|sum, x, y, factor| {
                let d = T::mul(s, T::sub(s, x, y), factor);
                T::fnma(s, d, d, sum)
            }),
            Form::Absolute => accumulate!(|sum, x, y, factor| {
                T::fnma(s, T::abs(s, T::sub(s, x, y)), factor, sum)
            }),
        }
        block
    }
}

/// 2^x for a whole block, several vectors at a time.
#[inline(always)]
fn exponentials<S: Isa, T: Float>(s: S, mut block: Block<S, T>) -> Block<S, T> {
    const TOGETHER: usize = 4;
    for part in 0..GROUP * S::HEIGHT / TOGETHER {
        let mut x = [block[0][0]; TOGETHER];
        for i in 0..TOGETHER {
            let at = part * TOGETHER + i;
            x[i] = block[at / S::HEIGHT][at % S::HEIGHT];
        }
        let values = T::exp2(s, x);
        for i in 0..TOGETHER {
            let at = part * TOGETHER + i;
            block[at / S::HEIGHT][at % S::HEIGHT] = values[i];
        }
    }
    block
}

/// The columns in groups, the last one filled up with copies of a column.
#[inline(always)]
fn grouped(near: &[u8]) -> [[u8; GROUP]; PANEL / GROUP] {
    let mut groups = [[near[0]; GROUP]; PANEL / GROUP];
    groups.as_flattened_mut()[..near.len()].copy_from_slice(near);
    groups
}

/// Adds K · `weights` to `sums`, for one target and the exponential profile, without storing K.
///
/// With a `mirror` of row weights and lanes, it also adds Kᵀ · (row weights) to the lanes, which
/// hold one vector for each near column.
pub(crate) fn fused<T: Float>(
    level: Level,
    sums: &mut [T],
    (packed, panel): (&Packed<T>, &Prepared<T>),
    weights: &[T],
    mirror: Option<(&[T], &mut [T])>,
) {
    let mut near = [[T::default(); GROUP]; PANEL / GROUP];
    for (weight, &j) in near.as_flattened_mut().iter_mut().zip(&panel.near) {
        *weight = weights[usize::from(j)];
    }
    let (pair, near) = ((packed, panel), &near[..panel.near.len().div_ceil(GROUP)]);
    match mirror {
        Some(mirror) => dispatch!(level, s => fuse::<_, T, true>(s, sums, pair, near, mirror)),
        None => dispatch!(level, s => fuse::<_, T, false>(s, sums, pair, near, (&[], &mut []))),
    }
}

#[inline(always)]
fn fuse<S: Isa, T: Float, const MIRROR: bool>(
    s: S,
    sums: &mut [T],
    (packed, panel): (&Packed<T>, &Prepared<T>),
    weights: &[[T; GROUP]],
    (row_weights, lanes): (&[T], &mut [T]),
) {
    let (groups, width) = (grouped(&panel.near), GROUP * T::lanes(s));
    for (strip, sums) in sums.chunks_exact_mut(T::STRIP).enumerate() {
        let operands = Operands::new(packed, strip, panel);
        let row_weights = if MIRROR { &row_weights[strip * T::STRIP..][..T::STRIP] } else { &[] };
        for part in 0..T::STRIP / T::lanes(s) / S::HEIGHT {
            let top = part * S::HEIGHT;
            let mut rows = [T::splat(s, T::default()); 4];
            for (g, (&columns, weights)) in groups.iter().zip(weights).enumerate() {
                let block = exponentials::<S, T>(s, operands.arguments(s, top, columns));
                let lanes = if MIRROR { &mut lanes[g * width..][..width] } else { &mut [] };
                for j in 0..GROUP {
                    let weight = T::splat(s, weights[j]);
                    let mut column = if MIRROR { T::load(s, lanes, j) } else { weight };
                    for v in 0..S::HEIGHT {
                        let entry = block[j][v];
                        rows[v] = T::fma(s, entry, weight, rows[v]);
                        if MIRROR {
                            column = T::fma(s, entry, T::load(s, row_weights, top + v), column);
                        }
                    }
                    if MIRROR {
                        T::store(s, lanes, j, column);
                    }
                }
            }
            for v in 0..S::HEIGHT {
                T::store(s, sums, top + v, T::add(s, T::load(s, sums, top + v), rows[v]));
            }
        }
    }
}

/// Stores the entries of one strip in the first `count` near columns, column after column.
pub(crate) fn evaluate<T: Float>(
    level: Level,
    out: &mut [T],
    (packed, panel): (&Packed<T>, &Prepared<T>),
    (strip, count): (usize, usize),
    profile: Profile,
) {
    let operands = Operands::new(packed, strip, panel);
    let groups = &grouped(&panel.near)[..count.div_ceil(GROUP)];
    if profile == Profile::Exponential {
        return dispatch!(level, s => store::<_, T, true>(s, out, operands, groups));
    }
    dispatch!(level, s => store::<_, T, false>(s, out, operands, groups));
    let out = &mut out[..count * T::STRIP];
    match profile {
        Profile::Matern { linear, quadratic } => {
            dispatch!(level, s => matern(s, out, linear, quadratic));
        }
        Profile::Power { degree } if degree != 1.0 => dispatch!(level, s => power(s, out, degree)),
        _ => {}
    }
}

#[inline(always)]
fn store<S: Isa, T: Float, const EXPONENTIAL: bool>(
    s: S,
    out: &mut [T],
    operands: Operands<'_, T>,
    groups: &[[u8; GROUP]],
) {
    let height = T::STRIP / T::lanes(s);
    for part in 0..height / S::HEIGHT {
        let top = part * S::HEIGHT;
        for (out, &columns) in out.chunks_exact_mut(GROUP * T::STRIP).zip(groups) {
            let block = operands.arguments(s, top, columns);
            let block = if EXPONENTIAL { exponentials::<S, T>(s, block) } else { block };
            for j in 0..GROUP {
                for v in 0..S::HEIGHT {
                    T::store(s, out, j * height + top + v, block[j][v]);
                }
            }
        }
    }
}

/// Turns −u into Matérn entries.
#[inline(always)]
fn matern<S: Isa, T: Float>(s: S, values: &mut [T], linear: f64, quadratic: f64) {
    let (zero, one) = (T::splat(s, T::default()), T::splat(s, T::narrow(1.0)));
    let (linear, quadratic) = (T::splat(s, T::narrow(linear)), T::splat(s, T::narrow(quadratic)));
    let cap = T::splat(s, T::narrow(1e6));
    for values in values.chunks_exact_mut(T::lanes(s)) {
        // The expansion can round u below 0, and an infinite u would give ∞ · 0.
        let u = T::min(s, T::abs(s, T::load(s, values, 0)), cap);
        let r = T::sqrt(s, u);
        let factor = T::fma(s, u, quadratic, T::fma(s, r, linear, one));
        T::store(s, values, 0, T::mul(s, factor, T::exp2(s, [T::sub(s, zero, r)])[0]));
    }
}

/// Raises to a power: by repeated squaring, if it is a small whole number.
#[inline(always)]
fn power<S: Isa, T: Float>(s: S, values: &mut [T], degree: f64) {
    let whole = degree as u8;
    if whole == 0 || f64::from(whole) != degree {
        return values.iter_mut().for_each(|value| *value = T::narrow(value.widen().powf(degree)));
    }
    for values in values.chunks_exact_mut(4 * T::lanes(s)) {
        let mut powers = [T::splat(s, T::default()); 4];
        for v in 0..4 {
            powers[v] = T::load(s, values, v);
        }
        for bit in (0..whole.ilog2()).rev() {
            for v in 0..4 {
                powers[v] = T::mul(s, powers[v], powers[v]);
                if (whole >> bit) & 1 == 1 {
                    powers[v] = T::mul(s, powers[v], T::load(s, values, v));
                }
            }
        }
        for v in 0..4 {
            T::store(s, values, v, powers[v]);
        }
    }
}
