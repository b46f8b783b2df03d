//! Storage for vectors.

use std::ops::{Deref, DerefMut};

use pulp::bytemuck;

use super::float::{CACHE_LINE, Float};

/// Numbers that start on a cache line, so that no vector straddles two.
#[derive(Default)]
pub(crate) struct Aligned<T> {
    storage: Vec<T>,
    start: usize,
    len: usize,
}

impl<T: Float> Aligned<T> {
    /// Takes this length, with the values that were there before, or with zeros if it has to grow.
    pub fn reshape(&mut self, len: usize) {
        let needed = len + CACHE_LINE / size_of::<T>();
        if self.storage.len() < needed {
            self.storage = vec![T::default(); needed];
            let bytes_to_next_line = self.storage.as_ptr().addr().wrapping_neg() % CACHE_LINE;
            self.start = bytes_to_next_line / size_of::<T>();
        }
        self.len = len;
    }

    /// Becomes `len` zeros.
    pub fn reset(&mut self, len: usize) {
        self.reshape(len);
        self.fill(T::default());
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..][..self.len]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..][..self.len]
    }
}

/// The same numbers in both precisions.
#[derive(Default)]
pub(crate) struct BothPrecisions {
    pub single: Aligned<f32>,
    pub double: Aligned<f64>,
}

impl BothPrecisions {
    /// The copy of type `T`.
    pub fn get<T: Float>(&self) -> &[T] {
        if size_of::<T>() == size_of::<f32>() {
            bytemuck::cast_slice(&self.single)
        } else {
            bytemuck::cast_slice(&self.double)
        }
    }
}
