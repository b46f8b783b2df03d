//! The microkernel: a block of entries in registers, stored or multiplied at once.

use super::context::Context;
use super::prepare::Prepared;
use super::sizes::{GROUP, PANEL, STRIDE, TALLEST};
use super::tile::{Form, Packed};
use crate::profile::{Profile, matern, power};
use crate::simd::{Float, Isa, Level, dispatch};

/// Vectors whose exponentials are computed together, so that no multiply-add waits for another.
const TOGETHER: usize = 4;

/// `GROUP` columns of `Isa::HEIGHT` vectors.
type Block<S, T> = [[<T as Float>::Vector<S>; TALLEST]; GROUP];

/// A strip of rows against a prepared panel.
#[derive(Clone, Copy)]
struct Operands<'a, T> {
    form: Form,
    factors: &'a [T],
    /// A line of the rows' offsets, then one for each feature.
    x: &'a [T],
    /// The same for the columns.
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
        // The offsets of the rows and the columns.
        let mut block = [[T::splat(s, T::default()); TALLEST]; GROUP];
        let mut at = [0; GROUP];
        for j in 0..GROUP {
            // The remainder changes nothing, but it spares the bounds checks below.
            at[j] = usize::from(columns[j]) % PANEL;
            for v in 0..S::HEIGHT {
                block[j][v] = T::add(s, T::load(s, self.x, top + v), T::splat(s, self.y[at[j]]));
            }
        }

        // One term for each feature.
        let xs = self.x[T::STRIP..].chunks_exact(T::STRIP);
        let ys = self.y[STRIDE..].chunks_exact(STRIDE);
        let lines = xs.zip(ys).zip(self.factors);
        macro_rules! accumulate {
            (|$sum:ident, $x:ident, $y:ident, $factor:ident| $step:expr) => {
                for ((x, y), &factor) in lines {
                    let $factor = T::splat(s, factor);
                    for j in 0..GROUP {
                        let $y = T::splat(s, y[at[j]]);
                        for v in 0..S::HEIGHT {
                            let $sum = block[j][v];
                            let $x = T::load(s, x, top + v);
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

/// The other half of a symmetric product, in registers: `lanes += Kᵀ · row_weights`.
pub(super) struct MirrorLanes<'a, T> {
    pub row_weights: &'a [T],
    /// One vector of partial sums for each near column.
    pub lanes: &'a mut [T],
}

/// Adds K · `weights` to `sums`, for one target and the exponential profile, without storing K.
pub(super) fn add_unstored<T: Float>(
    level: Level,
    sums: &mut [T],
    packed: &Packed<T>,
    panel: &Prepared<T>,
    weights: &[T],
    mirror: Option<MirrorLanes<'_, T>>,
) {
    // The near columns' weights in groups, the last one filled up with zeros.
    let mut near = [[T::default(); GROUP]; PANEL / GROUP];
    for (weight, &j) in near.as_flattened_mut().iter_mut().zip(&panel.near) {
        *weight = weights[usize::from(j)];
    }
    let near = &near[..panel.near.len().div_ceil(GROUP)];

    match mirror {
        Some(mirror) => {
            dispatch!(level, s => fuse::<_, T, true>(s, sums, packed, panel, near, mirror))
        }
        None => {
            let unused = MirrorLanes { row_weights: &[], lanes: &mut [] };
            dispatch!(level, s => fuse::<_, T, false>(s, sums, packed, panel, near, unused));
        }
    }
}

#[inline(always)]
fn fuse<S: Isa, T: Float, const MIRROR: bool>(
    s: S,
    sums: &mut [T],
    packed: &Packed<T>,
    panel: &Prepared<T>,
    weights: &[[T; GROUP]],
    mirror: MirrorLanes<'_, T>,
) {
    let MirrorLanes { row_weights, lanes } = mirror;
    let groups = grouped(&panel.near);
    let width = GROUP * T::lanes(s);

    for (strip, sums) in sums.chunks_exact_mut(T::STRIP).enumerate() {
        let operands = Operands::new(packed, strip, panel);
        let row_weights = if MIRROR { &row_weights[strip * T::STRIP..][..T::STRIP] } else { &[] };
        for part in 0..T::STRIP / T::lanes(s) / S::HEIGHT {
            let top = part * S::HEIGHT;
            let mut rows = [T::splat(s, T::default()); TALLEST];

            for (g, (&columns, weights)) in groups.iter().zip(weights).enumerate() {
                let block = exponentials::<S, T>(s, operands.arguments(s, top, columns));
                let lanes = if MIRROR { &mut lanes[g * width..][..width] } else { &mut [] };

                // rows += block · weights, and in the mirror, lanes += blockᵀ · row weights.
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
pub(super) fn evaluate<T: Float>(
    context: &Context,
    out: &mut [T],
    packed: &Packed<T>,
    panel: &Prepared<T>,
    strip: usize,
    count: usize,
) {
    let level = context.level;
    let profile = context.shape.profile;
    let operands = Operands::new(packed, strip, panel);
    let groups = &grouped(&panel.near)[..count.div_ceil(GROUP)];
    if profile == Profile::Exponential {
        return dispatch!(level, s => store::<_, T, true>(s, out, operands, groups));
    }

    // The other profiles take a second pass over the stored arguments.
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
