//! Moving a panel of columns into a tile's frame, and dropping those that are out of reach.

use pulp::bytemuck;

use super::{Aligned, Float, Isa, Level, PANEL, STRIDE, dispatch};
use crate::shape::Metric;
use crate::sources::Panel;
use crate::tile::{Axis, Form, Packed, Tile};

/// A panel in a tile's frame.
#[derive(Default)]
pub(crate) struct Prepared<T> {
    /// Lines of `STRIDE` numbers: the columns' offsets, then each feature that varies in the tile.
    pub(super) values: Aligned<T>,
    /// The places in the panel of the columns within reach, in rising order.
    pub near: Vec<u8>,
    /// The features that are constant in the tile but not in the panel.
    mixed: Vec<Axis>,
}

/// Prepares the columns of `panel` whose u may be below `reach` for some row of the tile.
pub(crate) fn prepare<T: Float>(
    level: Level,
    out: &mut Prepared<T>,
    (tile, packed): (&Tile, &Packed<T>),
    panel: &Panel<'_>,
    (metric, reach): (Metric, f64),
) {
    out.values.reshape((1 + tile.varying.len()) * STRIDE);
    out.near.clear();
    if let Metric::Dot { offset } = metric {
        return dispatch!(level, _s => scale(out, tile, panel, offset));
    }
    let squared = metric == Metric::Squared;
    if let Some(shared) = screen(&mut out.mixed, tile, panel, squared, reach) {
        let frame = Frame { tile, packed, shared, reach };
        if squared {
            dispatch!(level, s => frame.centre::<_, true>(s, out, panel));
        } else {
            dispatch!(level, s => frame.centre::<_, false>(s, out, panel));
        }
    }
}

/// Prepares for an inner product, which has no centre and no reach.
#[inline(always)]
fn scale<T: Float>(out: &mut Prepared<T>, tile: &Tile, panel: &Panel<'_>, offset: f64) {
    let (offsets, lines) = out.values.split_at_mut(STRIDE);
    offsets.fill(T::narrow(offset));
    for (line, axis) in lines.chunks_exact_mut(STRIDE).zip(&tile.varying) {
        for (out, y) in line.iter_mut().zip(&panel.values[axis.feature][..panel.len]) {
            *out = T::narrow(axis.scale * y);
        }
    }
    out.near.extend(0..panel.len as u8);
}

/// Compares the two boxes. Unless they are out of reach, returns the part of u that comes from
/// features constant in both, and lists the tile's other constant features in `mixed`.
fn screen(
    mixed: &mut Vec<Axis>,
    tile: &Tile,
    panel: &Panel<'_>,
    squared: bool,
    reach: f64,
) -> Option<f64> {
    let (mut shared, mut bound) = (0.0, 0.0);
    mixed.clear();
    for axis in tile.constant.iter().chain(&tile.varying) {
        let (low, high) = (panel.low[axis.feature], panel.high[axis.feature]);
        let (constant, flat) = (axis.low == axis.high, low == high);
        if constant && !flat {
            mixed.push(*axis);
        }
        if low > axis.high || high < axis.low {
            let gap = (low - axis.high).max(axis.low - high) * axis.scale;
            let term = if squared { gap * gap } else { gap };
            shared += if constant && flat { term } else { 0.0 };
            bound += term;
            if bound > reach {
                return None;
            }
        }
    }
    Some(shared)
}

struct Frame<'a, T> {
    tile: &'a Tile,
    packed: &'a Packed<T>,
    shared: f64,
    reach: f64,
}

impl<T: Float> Frame<'_, T> {
    /// Centres in `f64` before it scales and rounds, so that the origin does not matter.
    #[inline(always)]
    fn centre<S: Isa, const SQUARED: bool>(&self, s: S, out: &mut Prepared<T>, panel: &Panel<'_>) {
        let (offsets, lines) = out.values.split_at_mut(STRIDE);
        // For each column, u to the tile's box and to its centre.
        let (mut to_box, mut to_centre) = ([0.0; PANEL], [0.0; PANEL]);
        for v in 0..panel.len.min(PANEL).div_ceil(f64::lanes(s)) {
            let mut fixed = s.splat_f64s(self.shared);
            for axis in &out.mixed {
                let y = f64::load(s, &panel.values[axis.feature], v);
                let z = s.sub_f64s(y, s.splat_f64s(axis.low));
                fixed = grow::<S, SQUARED>(s, fixed, s.mul_f64s(z, s.splat_f64s(axis.scale)));
            }
            let (mut outside, mut norm) = (fixed, fixed);
            for (line, axis) in lines.chunks_exact_mut(STRIDE).zip(&self.tile.varying) {
                let y = f64::load(s, &panel.values[axis.feature], v);
                let scale = s.splat_f64s(axis.scale);
                let z = s.mul_f64s(s.sub_f64s(y, s.splat_f64s(axis.centre)), scale);
                let nearest =
                    s.min_f64s(s.max_f64s(y, s.splat_f64s(axis.low)), s.splat_f64s(axis.high));
                outside = grow::<S, SQUARED>(s, outside, s.mul_f64s(s.sub_f64s(y, nearest), scale));
                norm = s.mul_add_e_f64s(z, z, norm);
                store_narrow(s, line, v, if self.packed.centred { z } else { y });
            }
            let offset = if self.packed.form == Form::Product { norm } else { fixed };
            store_narrow(s, offsets, v, s.neg_f64s(offset));
            f64::store(s, &mut to_box, v, outside);
            f64::store(s, &mut to_centre, v, norm);
        }
        // With many features the ball around the tile is a tighter bound than its box.
        let has_ball = SQUARED && self.packed.centred;
        let ball = (self.tile.radius + self.reach.sqrt()).powi(2);
        let mut far = 0u64;
        for j in 0..PANEL {
            far |= u64::from((to_box[j] > self.reach) | (has_ball & (to_centre[j] > ball))) << j;
        }
        if far == 0 {
            return out.near.extend(0..panel.len as u8);
        }
        let mut near = !far & (u64::MAX >> (PANEL - panel.len));
        for _ in 0..near.count_ones() {
            out.near.push(near.trailing_zeros() as u8);
            near &= near - 1;
        }
    }
}

/// Adds one feature's scaled difference to u.
#[inline(always)]
fn grow<S: Isa, const SQUARED: bool>(s: S, u: S::f64s, z: S::f64s) -> S::f64s {
    if SQUARED { s.mul_add_e_f64s(z, z, u) } else { s.add_f64s(u, s.abs_f64s(z)) }
}

#[inline(always)]
fn store_narrow<S: Isa, T: Float>(s: S, line: &mut [T], index: usize, vector: S::f64s) {
    let (lanes, vector) = (f64::lanes(s), [vector]);
    let (out, values) = (&mut line[index * lanes..][..lanes], bytemuck::cast_slice(&vector));
    for i in 0..lanes {
        out[i] = T::narrow(values[i]);
    }
}
