//! How far the solution moves when A and b are rounded. No method can be more accurate than that.
//!
//! To first order, changing each entry by a roundoff ε moves x by A⁺·δ + (AᵀA)⁺·γ, where
//! |δ| ≤ ε·(|A|·|x| + |b|) and |γ| ≤ ε·|A|ᵀ·|r| (Björck, 1991). Gaussian weights sample both terms.

use sketchmo_contraction::linalg::{Axis, Matrix, Operator, magnitudes, vector};
use sketchmo_contraction::sketch::Stream;

use super::refiner::{Refiner, is_wide};
use super::size::{Size, ratio};
use crate::inverse::{Effort, Halt};

/// One sample may be small by luck. If it comes within this factor of the tolerance, more are drawn.
const LUCK: f64 = 1e3;
const MORE_SAMPLES: usize = 3;
/// A computed residual may be this many times the model's rounding.
pub(super) const MARGIN: f64 = 16.0;
/// A row's residual within this many times its rounding may yet be refined away.
const PASSING: f64 = 1024.0;
/// An inverse that has checked itself need only give the right magnitude.
const ROUGH: f64 = 0.3;

/// What rounding does to one solve, for the worst of its right-hand sides.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Noise {
    /// To the solution.
    pub error: Size,
    /// To the residual, over ‖x‖.
    pub residual: f64,
}

/// An iterate that is near the solution.
pub(super) struct Iterate<'a> {
    pub refiner: &'a Refiner<'a>,
    pub a: &'a dyn Operator,
    pub b: &'a Matrix,
    pub x: &'a Matrix,
    pub residual: &'a Matrix,
}

impl Iterate<'_> {
    /// `effort` arrives with the accuracy of a correction.
    pub fn noise(&self, tolerance: f64, effort: &mut Effort<'_>) -> Result<Noise, Halt> {
        let Self { refiner, a, .. } = *self;
        if refiner.factor().is_some() {
            effort.accuracy = ROUGH;
        }

        // One bound serves all right-hand sides, once each x has the length 1.
        let mut delta = magnitudes(a, Axis::Rows, &self.envelope(self.x));
        vector::add_scaled(&mut delta, 1.0, &self.envelope(self.b));
        delta.iter_mut().for_each(|bound| *bound *= f64::EPSILON);
        effort.entries += a.entries();
        let gamma = self.gradient_bound(&delta, effort);

        let mut stream = Stream::new(refiner.seed, "rounding", 0);
        let mut error = self.sample(&delta, gamma.as_deref(), 1, &mut stream, effort)?;
        if LUCK * error.worse() > tolerance {
            error = error.max(self.sample(
                &delta,
                gamma.as_deref(),
                MORE_SAMPLES,
                &mut stream,
                effort,
            )?);
        }
        Ok(Noise { error, residual: vector::norm(&delta) })
    }

    /// For each row, the largest magnitude over the columns, each divided by its ‖x‖.
    fn envelope(&self, columns: &Matrix) -> Vec<f64> {
        let mut envelope = vec![0.0f64; columns.nrows()];
        for j in 0..columns.ncols() {
            let length = vector::norm(self.x.col(j));
            if length > 0.0 {
                let entries = envelope.iter_mut().zip(columns.col(j));
                entries.for_each(|(most, entry)| *most = most.max(entry.abs() / length));
            }
        }
        envelope
    }

    /// The likely |γ|, if the residual is more than rounding error and has to stay.
    fn gradient_bound(&self, delta: &[f64], effort: &mut Effort<'_>) -> Option<Vec<f64>> {
        let a = self.a;
        if !self.refiner.minimises(a) {
            return None;
        }
        let mut lasting = self.envelope(self.residual);
        lasting.iter_mut().zip(delta).for_each(|(r, delta)| *r = (*r - PASSING * delta).max(0.0));
        if vector::largest(&lasting) == 0.0 {
            return None;
        }

        // The k errors of a sum partly cancel. This is halfway from not at all to a full √k.
        let terms = (a.entries() as f64 / a.shape().1 as f64).max(1.0);
        let share = f64::EPSILON / terms.powf(0.25);
        effort.entries += a.entries();
        Some(magnitudes(a, Axis::Columns, &lasting).iter().map(|sum| share * sum).collect())
    }

    /// The largest move of x over `count` draws of the weights.
    fn sample(
        &self,
        delta: &[f64],
        gamma: Option<&[f64]>,
        count: usize,
        stream: &mut Stream,
        effort: &mut Effort<'_>,
    ) -> Result<Size, Halt> {
        let Self { refiner, a, .. } = *self;
        let mut drawn =
            |bound: &[f64]| Matrix::from_fn(bound.len(), count, |i, _| bound[i] * stream.normal());
        let first = self.largest(&refiner.correction(a, &drawn(delta), effort)?);
        let Some(gamma) = gamma else { return Ok(first) };

        if let Some(factor) = refiner.factor().filter(|_| !is_wide(a)) {
            return Ok(first.plus(1.0, self.largest(&factor.solve(&drawn(gamma)))));
        }

        // δ has about 1/√m of its length along the weakest direction, so 1/σmin ≲ gain·√m.
        let (m, n) = a.shape();
        let units = refiner.units(a);
        let unit = |i: usize| units.map_or(1.0, |units| units[i]);
        let scaled: Vec<f64> = gamma.iter().enumerate().map(|(i, bound)| bound * unit(i)).collect();
        let gain = ratio(first.balanced * self.least_lengths().balanced, vector::norm(delta));
        let beside_first =
            ratio(vector::norm(&scaled), vector::norm(delta)) * gain * m as f64 / (n as f64).sqrt();
        Ok(first.plus(beside_first, first))
    }

    /// The largest size of a column of `moves`, beside solutions of length 1.
    fn largest(&self, moves: &Matrix) -> Size {
        let units = self.refiner.units(self.a);
        let lengths = self.least_lengths();
        (0..moves.ncols())
            .map(|j| Size::of(moves.col(j), units, lengths))
            .fold(Size::default(), Size::max)
    }

    /// The least norms of the solutions that are not zero, once each has the length 1.
    fn least_lengths(&self) -> Size {
        let units = self.refiner.units(self.a);
        let lengths = (0..self.x.ncols()).map(|j| Size::lengths(self.x.col(j), units));
        let ratios = lengths.filter(|own| own.plain > 0.0).map(|own| own.balanced / own.plain);
        Size { plain: 1.0, balanced: ratios.reduce(f64::min).unwrap_or(1.0) }
    }
}
