//! The function of one number, u, that gives a kernel's entry.

use crate::simd::{Float, Isa, Level, dispatch};

/// Steps of the fixed-point iteration in [`Profile::inverse`], each of which gains about a digit.
const INVERSION_STEPS: usize = 8;
/// A u at which every Matérn entry is 0. An infinite one would give ∞ · 0.
pub(crate) const LARGEST_MATERN_ARGUMENT: f64 = 1e6;
/// Vectors that are worked on together, so that no product waits for the one before.
const TOGETHER: usize = 4;

/// How u gives the entry.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Profile {
    /// 2^−u.
    Exponential,
    /// (1 + linear·r + quadratic·r²) · 2^−r, with r = √u.
    Matern { linear: f64, quadratic: f64 },
    /// u^degree.
    Power { degree: f64 },
}

impl Profile {
    /// The entry at `u`.
    pub fn value(self, u: f64) -> f64 {
        match self {
            Self::Exponential => (-u).exp2(),
            Self::Matern { linear, quadratic } => {
                let u = u.min(LARGEST_MATERN_ARGUMENT);
                (1.0 + linear * u.sqrt() + quadratic * u) * (-u.sqrt()).exp2()
            }
            Self::Power { degree } => u.powf(degree),
        }
    }

    /// Turns whole strips of −u, or of u for a power, into entries.
    pub fn apply(self, values: &mut [f64], level: Level) {
        match self {
            Self::Exponential => dispatch!(level, s => exponential(s, values)),
            Self::Matern { linear, quadratic } => {
                dispatch!(level, s => matern(s, values, linear, quadratic));
            }
            Self::Power { degree: 1.0 } => {}
            Self::Power { degree } => dispatch!(level, s => power(s, values, degree)),
        }
    }

    /// The u at which the entry has fallen to `entry`.
    pub fn inverse(self, entry: f64) -> f64 {
        match self {
            Self::Exponential => -entry.log2(),
            Self::Matern { linear, quadratic } => {
                // A fixed-point iteration, which contracts by about 3/r.
                let step = |r: f64, _| ((1.0 + r * (linear + r * quadratic)) / entry).log2();
                (0..INVERSION_STEPS).fold(0.0, step).powi(2)
            }
            Self::Power { .. } => f64::INFINITY,
        }
    }
}

/// Turns x into 2^x. `values` holds whole strips.
#[inline(always)]
fn exponential<S: Isa>(s: S, values: &mut [f64]) {
    for values in values.chunks_exact_mut(TOGETHER * f64::lanes(s)) {
        let mut arguments = [f64::splat(s, 0.0); TOGETHER];
        for v in 0..TOGETHER {
            arguments[v] = f64::load(s, values, v);
        }
        let entries = <f64 as Float>::exp2(s, arguments);
        for v in 0..TOGETHER {
            f64::store(s, values, v, entries[v]);
        }
    }
}

/// Turns ±u into Matérn entries. `values` holds whole vectors.
#[inline(always)]
pub(crate) fn matern<S: Isa, T: Float>(s: S, values: &mut [T], linear: f64, quadratic: f64) {
    let zero = T::splat(s, T::default());
    let one = T::splat(s, T::narrow(1.0));
    let linear = T::splat(s, T::narrow(linear));
    let quadratic = T::splat(s, T::narrow(quadratic));
    let cap = T::splat(s, T::narrow(LARGEST_MATERN_ARGUMENT));

    for values in values.chunks_exact_mut(T::lanes(s)) {
        // The magnitude, because the expansion can round u below 0.
        let u = T::min(s, T::abs(s, T::load(s, values, 0)), cap);
        let r = T::sqrt(s, u);
        let factor = T::fma(s, u, quadratic, T::fma(s, r, linear, one));
        let [decay] = T::exp2(s, [T::sub(s, zero, r)]);
        T::store(s, values, 0, T::mul(s, factor, decay));
    }
}

/// Raises to a power: by repeated squaring, if it is a small whole number. `values` holds whole
/// strips.
#[inline(always)]
pub(crate) fn power<S: Isa, T: Float>(s: S, values: &mut [T], degree: f64) {
    let whole = degree as u8;
    let is_small_and_whole = whole > 0 && f64::from(whole) == degree;
    if !is_small_and_whole {
        return values.iter_mut().for_each(|value| *value = T::narrow(value.widen().powf(degree)));
    }

    for values in values.chunks_exact_mut(TOGETHER * T::lanes(s)) {
        let mut powers = [T::splat(s, T::default()); TOGETHER];
        for v in 0..TOGETHER {
            powers[v] = T::load(s, values, v);
        }
        for bit in (0..whole.ilog2()).rev() {
            for v in 0..TOGETHER {
                powers[v] = T::mul(s, powers[v], powers[v]);
                if (whole >> bit) & 1 == 1 {
                    powers[v] = T::mul(s, powers[v], T::load(s, values, v));
                }
            }
        }
        for v in 0..TOGETHER {
            T::store(s, values, v, powers[v]);
        }
    }
}
