//! The vectorised inner loops, and the choice of an instruction set at run time.
//!
//! Code gets its instruction set by being inlined into [`dispatch`], so every function that takes
//! an [`Isa`] is `#[inline(always)]` and keeps vectors out of closures.

// Blocks of registers are indexed by constants, in loops that the compiler unrolls.
#![allow(clippy::needless_range_loop)]

mod entries;
mod float;
mod isa;
mod multiply;
mod prepare;

use std::fmt;

pub(crate) use entries::{evaluate, fused};
pub(crate) use float::{Aligned, Float, Pair};
pub(crate) use isa::Isa;
pub(crate) use multiply::{collect, multiply, multiply_transposed};
pub(crate) use prepare::{Prepared, prepare};

/// The number of columns that are prepared for a tile at once.
pub(crate) const PANEL: usize = 64;
/// The distance between features in a prepared panel: not a power of two, to use every cache set.
const STRIDE: usize = PANEL + 16;
/// The lines in a strip of stored entries: not a power of two either.
pub(crate) const ENTRY_COLUMNS: usize = PANEL + GROUP;
/// The number of columns in a block of registers.
const GROUP: usize = 4;

/// An instruction set that this machine has. The default is the fastest.
#[derive(Clone, Copy)]
pub struct Level(pub(crate) Token);

/// The proof that an instruction set is there.
#[derive(Clone, Copy)]
pub(crate) enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Scalar,
}

impl Level {
    /// Every level that this machine has, fastest first.
    pub fn available() -> Vec<Self> {
        let tokens = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Token::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Token::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Token::Neon),
            Some(Token::Scalar),
        ];
        tokens.into_iter().flatten().map(Self).collect()
    }

    /// `avx512`, `avx2`, `neon` or `scalar`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Token::Neon(_) => "neon",
            Token::Scalar => "scalar",
        }
    }
}

impl Default for Level {
    fn default() -> Self {
        Self::available()[0]
    }
}

impl fmt::Debug for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Compiles `$body` once for each instruction set, and runs the one that `$level` names.
macro_rules! dispatch {
    ($level:expr, $isa:ident => $body:expr) => {
        match $level.0 {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Token::Avx512($isa) => $isa.vectorize(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Token::Avx2($isa) => $isa.vectorize(
                #[inline(always)]
                || $body,
            ),
            #[cfg(target_arch = "aarch64")]
            $crate::simd::Token::Neon($isa) => $isa.vectorize(
                #[inline(always)]
                || $body,
            ),
            $crate::simd::Token::Scalar => {
                let $isa = pulp::Scalar::new();
                $body
            }
        }
    };
}
pub(crate) use dispatch;
