//! The choice of an instruction set at run time.

use std::fmt;

/// An instruction set that this machine has. The default is the fastest.
#[derive(Clone, Copy)]
pub struct Level {
    pub(crate) token: Token,
}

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
        tokens.into_iter().flatten().map(|token| Self { token }).collect()
    }

    /// `avx512`, `avx2`, `neon` or `scalar`.
    pub fn name(self) -> &'static str {
        match self.token {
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
        match $level.token {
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
