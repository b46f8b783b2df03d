//! The names of methods and their parts, as the command line and Python spell them.

use std::fmt;
use std::str::FromStr;

use crate::Error;

macro_rules! names {
    ($(#[$doc:meta])* $type:ident, $what:literal, { $($(#[$each:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$each])* $variant,)*
        }

        impl $type {
            /// Every name that parses.
            pub const NAMES: &[&str] = &[$($name),*];
        }

        impl fmt::Display for $type {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(match self { $(Self::$variant => $name,)* })
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                match name {
                    $($name => Ok(Self::$variant),)*
                    _ => Err(Error::invalid($what, name, format_args!("one of {}", Self::NAMES.join(", ")))),
                }
            }
        }
    };
}

names!(
    /// A method of solution.
    MethodName, "the method", {
        /// Whatever is fastest for the problem. It recovers from a stall by changing method.
        Auto = "auto",
        /// Block coordinate descent: on A if it is symmetric, otherwise on least squares.
        Cd = "cd",
        /// Deflated coordinate descent on chains of blocks.
        ChainedCd = "chained-cd",
        /// Block Kaczmarz, for consistent systems.
        Kaczmarz = "kaczmarz",
        /// Extended Kaczmarz, for the least-squares solution of least norm.
        ExtendedKaczmarz = "extended-kaczmarz",
        /// Sketch-and-project, in the norm that suits the matrix.
        SketchProject = "sketch-project",
        /// Mini-batch SGD, for consistent systems.
        Sgd = "sgd",
        /// Coordinate descent accelerated as in CD++.
        Cdpp = "cdpp",
        /// Preconditioned conjugate gradients.
        Cg = "cg",
        /// CG preconditioned by a low-rank factor and by blocks of neighbours, for kernels.
        NeighbourCg = "neighbour-cg",
        /// LSMR.
        Lsmr = "lsmr",
        /// A dense factorisation.
        Direct = "direct",
    }
);

names!(
    /// A kind of momentum.
    MomentumName, "the momentum", {
        /// Plain steps.
        None = "none",
        /// Heavy ball: ω = 0.
        Hbm = "hbm",
        /// Nesterov: ω = α.
        Nag = "nag",
    }
);

/// How β is chosen. It parses from `simple`, `adaptive`, `line-search`, `kappa=NUMBER` or a number.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum BetaRule {
    /// 1 − 1/m for a batch of m.
    Simple,
    /// The paper's binary search.
    Adaptive,
    /// The best α and β at each step.
    LineSearch,
    /// 1 − 1/min(m, √κ/2), for this κ.
    Kappa(f64),
    /// This value.
    Fixed(f64),
}

impl fmt::Display for BetaRule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Simple => out.pad("simple"),
            Self::Adaptive => out.pad("adaptive"),
            Self::LineSearch => out.pad("line-search"),
            Self::Kappa(kappa) => write!(out, "kappa={kappa}"),
            Self::Fixed(beta) => write!(out, "{beta}"),
        }
    }
}

impl FromStr for BetaRule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let rule = match (text, text.strip_prefix("kappa=")) {
            ("simple", _) => Some(Self::Simple),
            ("adaptive", _) => Some(Self::Adaptive),
            ("line-search", _) => Some(Self::LineSearch),
            (_, Some(kappa)) => kappa.parse().ok().filter(|&kappa| kappa >= 1.0).map(Self::Kappa),
            _ => text.parse().ok().filter(|beta| (0.0..1.0).contains(beta)).map(Self::Fixed),
        };
        let forms =
            "simple, adaptive, line-search, kappa=K with K ≥ 1, or a number from 0 to below 1";
        rule.ok_or_else(|| Error::invalid("beta", text, forms))
    }
}
