//! Moving a panel of columns into a tile's frame, and dropping those that are out of reach.

use pulp::bytemuck;
use sketchmo_linalg::Precision;

use super::context::Context;
use super::sizes::{PANEL, STRIDE};
use super::sources::Panel;
use super::tile::{Axis, Form, Packed, PackedTile, Tile};
use crate::shape::Metric;
use crate::simd::{Aligned, Float, Isa, dispatch};

/// A panel in a tile's frame.
#[derive(Default)]
pub(super) struct Prepared<T> {
    /// Lines of `STRIDE` numbers: the columns' offsets, then each feature that varies in the tile.
    pub values: Aligned<T>,
    /// The places in the panel of the columns within reach, in rising order.
    pub near: Vec<u8>,
    /// The features that are constant in the tile but not in the panel.
    mixed: Vec<Axis>,
}

/// Prepares the columns of `panel` whose u may be within reach for some row of the tile.
pub(super) fn prepare<T: Float>(
    context: &Context,
    out: &mut Prepared<T>,
    tile: PackedTile<'_, T>,
    panel: &Panel<'_>,
    precision: Precision,
) {
    let Context { shape, level, .. } = context;
    let PackedTile { tile, packed } = tile;
    out.values.reshape((1 + tile.varying.len()) * STRIDE);
    out.near.clear();
    if let Metric::Dot { offset } = shape.metric {
        return dispatch!(level, _s => scale(out, tile, panel, offset));
    }

    let reach = shape.reach(precision);
    let squared = shape.metric == Metric::Squared;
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
    let mut shared = 0.0;
    let mut least = 0.0;
    mixed.clear();

    for axis in tile.constant.iter().chain(&tile.varying) {
        let low = panel.low[axis.feature];
        let high = panel.high[axis.feature];
        let constant_in_tile = axis.low == axis.high;
        let constant_in_panel = low == high;
        if constant_in_tile && !constant_in_panel {
            mixed.push(*axis);
        }

        // The gaps between the boxes add up to the least u of any row and column.
        let boxes_are_apart = low > axis.high || high < axis.low;
        if boxes_are_apart {
            let gap = (low - axis.high).max(axis.low - high) * axis.scale;
            let term = if squared { gap * gap } else { gap };
            shared += if constant_in_tile && constant_in_panel { term } else { 0.0 };
            least += term;
            if least > reach {
                return None;
            }
        }
    }
    Some(shared)
}

/// A tile's centre and scales, into which columns are moved.
struct Frame<'a, T> {
    tile: &'a Tile,
    packed: &'a Packed<T>,
    /// The part of u that is the same for every row and column.
    shared: f64,
    reach: f64,
}

impl<T: Float> Frame<'_, T> {
    /// Centres in `f64` before it scales and rounds, so that the origin does not matter.
    #[inline(always)]
    fn centre<S: Isa, const SQUARED: bool>(&self, s: S, out: &mut Prepared<T>, panel: &Panel<'_>) {
        let (offsets, lines) = out.values.split_at_mut(STRIDE);
        // For each column, u to the tile's box and to its centre.
        let mut to_box = [0.0; PANEL];
        let mut to_centre = [0.0; PANEL];

        for v in 0..panel.len.min(PANEL).div_ceil(f64::lanes(s)) {
            // The part of u from the tile's constant features.
            let mut fixed = s.splat_f64s(self.shared);
            for axis in &out.mixed {
                let y = f64::load(s, &panel.values[axis.feature], v);
                let z = s.sub_f64s(y, s.splat_f64s(axis.low));
                fixed = grow::<S, SQUARED>(s, fixed, s.mul_f64s(z, s.splat_f64s(axis.scale)));
            }

            // z = (y − centre) · scale, in the varying ones.
            let mut outside = fixed;
            let mut norm = fixed;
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
        self.list_near::<SQUARED>(&mut out.near, panel.len, &to_box, &to_centre);
    }

    /// Lists those of the `len` columns that are within reach.
    #[inline(always)]
    fn list_near<const SQUARED: bool>(
        &self,
        out: &mut Vec<u8>,
        len: usize,
        to_box: &[f64; PANEL],
        to_centre: &[f64; PANEL],
    ) {
        // With many features the ball around the tile is a tighter bound than its box.
        let has_ball = SQUARED && self.packed.centred;
        let ball = (self.tile.radius + self.reach.sqrt()).powi(2);
        let mut far = 0u64;
        for j in 0..PANEL {
            let beyond_box = to_box[j] > self.reach;
            let beyond_ball = has_ball & (to_centre[j] > ball);
            far |= u64::from(beyond_box | beyond_ball) << j;
        }
        if far == 0 {
            return out.extend(0..len as u8);
        }

        // Bit j stands for column j. Each step takes the lowest bit that is set.
        let mut near = !far & (u64::MAX >> (PANEL - len));
        for _ in 0..near.count_ones() {
            out.push(near.trailing_zeros() as u8);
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
    let lanes = f64::lanes(s);
    let vector = [vector];
    let values = bytemuck::cast_slice(&vector);
    let out = &mut line[index * lanes..][..lanes];
    for i in 0..lanes {
        out[i] = T::narrow(values[i]);
    }
}
