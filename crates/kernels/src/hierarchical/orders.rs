//! The order of interpolation that a cube of a given width needs.
//!
//! It is measured, not bounded: the kernel is expanded in Chebyshev polynomials along a line
//! through the cube, for sources at many places outside, and the order is where the coefficients
//! have fallen below the accuracy. Narrow cubes need few nodes, and so do those that the kernel
//! barely crosses.

use sketchmo_linalg::{Matrix, vector};

use super::chebyshev::{angle, chebyshev_at_node};
use super::space::Space;

/// The Chebyshev coefficients that are computed.
const TERMS: usize = 40;
/// The highest order. The terms beyond it show how large the error is.
const HIGHEST_ORDER: usize = 28;
/// A coefficient below this is rounding error.
const NOISE: f64 = 4e-16;
/// Each distance at which a source is tried is this many times the one before.
const DISTANCE_RATIO: f64 = 1.3;
/// The places of sources on a line through the cube and its neighbour, in half widths.
const TOUCHING_PLACES: [f64; 6] = [0.0, 0.4, 0.8, 1.2, 1.8, 2.4];
/// The extra nodes on an axis that are worth paying to be rid of the near field.
const SMOOTH_PREMIUM: usize = 3;
/// Entries below this share of the accuracy are dropped. It is small because they have one sign.
const DROPPED_SHARE: f64 = 0.01;
/// Above this depth, all cubes touch each other.
const FIRST_SEPARATED_DEPTH: usize = 2;

/// How the cubes of one width are interpolated.
#[derive(Clone, Copy)]
pub(super) struct Order {
    /// The nodes on each axis.
    pub nodes: usize,
    /// Whether that also serves for sources in the cube and beside it, so that it need not be split.
    pub is_smooth: bool,
}

/// Finds the orders for one kernel and accuracy.
pub(super) struct Orders {
    space: Space,
    accuracy: f64,
    /// The scaled distance beyond which entries are dropped.
    pub reach: f64,
    /// Column j turns values at the nodes into coefficient j.
    transform: Matrix,
}

impl Orders {
    pub fn new(space: Space, accuracy: f64) -> Self {
        let reach = space.profile.inverse(DROPPED_SHARE * accuracy).sqrt();
        let weight = |k, degree| 2.0 * chebyshev_at_node(degree, k, TERMS) / TERMS as f64;
        Self { space, accuracy, reach, transform: Matrix::from_fn(TERMS, TERMS, weight) }
    }

    /// The order of cubes of this scaled half width at this depth, if they are interpolated at all.
    pub fn at(&self, depth: usize, half_width: f64) -> Option<Order> {
        let width = 2.0 * half_width;
        if width >= self.reach {
            return None;
        }

        // A cube also passes on the fields of its ancestors, whose sources are farther away.
        let farthest = self.reach.min(width * (depth as f64 + 1.0).exp2());
        let gaps = std::iter::successors(Some(width), |gap| Some(gap * DISTANCE_RATIO));
        let for_gap = |gap: f64| {
            let ahead = self.needed(half_width, half_width + gap, 0.0);
            let beside = self.needed(half_width, 0.0, gap);
            if self.space.dimensions == 1 { ahead } else { ahead.max(beside) }
        };
        let separated = gaps.take_while(|&gap| gap <= farthest).map(for_gap).fold(1, usize::max);

        let for_place = |place: f64| self.needed(half_width, place * half_width, 0.0);
        let touching = TOUCHING_PLACES.map(for_place).into_iter().fold(separated, usize::max);
        if touching <= HIGHEST_ORDER.min(separated + SMOOTH_PREMIUM) {
            return Some(Order { nodes: touching, is_smooth: true });
        }
        let order = Order { nodes: separated.min(HIGHEST_ORDER), is_smooth: false };
        (depth >= FIRST_SEPARATED_DEPTH).then_some(order)
    }

    /// The nodes that a line of this half width needs, for a source so far `along` it from its
    /// middle and so far `across`.
    fn needed(&self, half_width: f64, along: f64, across: f64) -> usize {
        let values: [f64; TERMS] = std::array::from_fn(|k| {
            let place = half_width * angle(k, TERMS).cos();
            self.space.entry_at((place - along).hypot(across))
        });

        // The error of an order is about the sum of the coefficients from that degree on.
        let mut tail = 0.0;
        for degree in (1..TERMS).rev() {
            tail += (vector::dot(self.transform.col(degree), &values).abs() - NOISE).max(0.0);
            if tail > self.accuracy {
                return degree + 1;
            }
        }
        1
    }
}
