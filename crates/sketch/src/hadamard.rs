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
        (self.length(), self.mixed_length())
    }

    pub(crate) fn length(&self) -> usize {
        self.signs.len()
    }

    pub(crate) fn mixed_length(&self) -> usize {
        self.length().next_power_of_two()
    }

    /// One entry of Q.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        // H[i, j] is −1 to the number of bits that i and j share.
        let is_positive = (row & column).count_ones() & 1 == 0;
        if is_positive { self.signs[column] } else { -self.signs[column] }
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
        assert_eq!(x.len(), self.mixed_length());
        for half in (0..x.len().ilog2()).map(|level| 1 << level) {
            for pair in x.chunks_exact_mut(2 * half) {
                let (left, right) = pair.split_at_mut(half);
                for (a, b) in left.iter_mut().zip(right) {
                    (*a, *b) = (*a + *b, *a - *b);
                }
            }
        }
    }
}
