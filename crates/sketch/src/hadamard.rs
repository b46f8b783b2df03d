//! The randomized Hadamard transform, which spreads any vector evenly over its coordinates.

use crate::Stream;

/// Q = H·D / √N: random signs, padding with zeros to a power of two N, then the Walsh–Hadamard
/// transform. Q has orthonormal columns.
#[derive(Clone, Debug)]
pub struct Hadamard {
    signs: Vec<f64>,
}

impl Hadamard {
    /// The transform of vectors of `length` entries.
    pub fn new(length: usize, seed: u64) -> Self {
        let mut stream = Stream::new(seed, "hadamard", 0);
        let scale = (length.next_power_of_two() as f64).sqrt().recip();
        Self { signs: (0..length).map(|_| scale * stream.sign()).collect() }
    }

    /// The lengths of a vector before and after mixing.
    pub fn lengths(&self) -> (usize, usize) {
        (self.signs.len(), self.signs.len().next_power_of_two())
    }

    /// One entry of Q.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        if (row & column).count_ones() & 1 == 0 { self.signs[column] } else { -self.signs[column] }
    }

    /// `x ← Qx`. `x` has the mixed length; what lies past the original length is ignored.
    pub fn mix(&self, x: &mut [f64]) {
        x.iter_mut().zip(&self.signs).for_each(|(x, sign)| *x *= sign);
        x[self.signs.len()..].fill(0.0);
        self.butterflies(x);
    }

    /// `x ← Qᵀx`. `x` has the mixed length, and the result is its first entries.
    pub fn unmix(&self, x: &mut [f64]) {
        self.butterflies(x);
        x.iter_mut().zip(&self.signs).for_each(|(x, sign)| *x *= sign);
    }

    fn butterflies(&self, x: &mut [f64]) {
        assert_eq!(x.len(), self.lengths().1);
        for half in (0..x.len().ilog2()).map(|level| 1 << level) {
            for pair in x.chunks_exact_mut(2 * half) {
                let (left, right) = pair.split_at_mut(half);
                left.iter_mut().zip(right).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
            }
        }
    }
}
