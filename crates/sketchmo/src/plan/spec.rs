//! A choice of method as a value.
//!
//! Checkpoints store plans as JSON. So a variant or field is never renamed or removed, and a new
//! field needs `#[serde(default)]`.

use serde::{Deserialize, Serialize};
use sketchmo_linalg::Precision;

use super::sparse::SparseSpec;
use crate::{BetaRule, SamplerName};

/// One method with all its settings, and its place in a list of fallbacks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// What notes and errors call it.
    pub name: String,
    pub method: MethodSpec,
    pub form: Form,
    /// Whether products start in single precision.
    pub single: bool,
    /// The passes, counted from the start of the solve, after which the next plan takes over.
    pub passes: Option<f64>,
    /// Whether it starts from the best iterate so far, rather than from the caller's start.
    pub warm: bool,
    /// Whether it takes a square system as least squares, since the equations have failed.
    pub gives_up_equations: bool,
    /// The settings given that it has no use for.
    pub unused: Vec<String>,
    /// How a kernel matrix is held. That of the first plan in a list holds for all.
    #[serde(default)]
    pub storage: Storage,
}

impl Plan {
    pub fn precision(&self) -> Precision {
        if self.single { Precision::Single } else { Precision::Double }
    }

    /// Whether its stop rule bounds the error, and not only the residual.
    pub fn bounds_error(&self) -> bool {
        matches!(self.method, MethodSpec::Refined(_))
    }

    /// The same, but the next plan takes over after `passes`, if that is given.
    pub fn until(self, passes: Option<f64>) -> Self {
        Self { passes, ..self }
    }
}

/// Whether half of a kernel matrix is kept, so that each entry is computed once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Storage {
    #[default]
    None,
    Double,
    /// For the products in `f32`. The checks in `f64` compute the entries again.
    Single,
}

impl Storage {
    pub fn precision(self) -> Option<Precision> {
        match self {
            Self::None => None,
            Self::Double => Some(Precision::Double),
            Self::Single => Some(Precision::Single),
        }
    }
}

/// The problem that the method is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Form {
    Symmetric,
    /// Symmetric, after a Hadamard transform.
    Mixed,
    /// With a ridge λ, these are [A √λ·I]·z = b.
    Equations,
    /// With a ridge λ, this is [A; √λ·I] against [b; 0].
    LeastSquares,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum MethodSpec {
    Direct,
    Cg(PreconditionerSpec),
    /// CG for a stationary kernel on one to three features.
    FewDimensions(FewDimensionsSpec),
    Lsmr,
    Blocks(BlockSpec),
    /// Iterative refinement, whose stop rule bounds the error.
    Refined(InverseSpec),
    /// For an indefinite kernel matrix. It takes over only from a plan that has found it to be one.
    Minres,
    /// A factor of half of a kernel matrix. In `f64` it is refined, and in `f32` it preconditions CG.
    Cholesky {
        single: bool,
    },
}

/// What refinement takes for A⁺.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum InverseSpec {
    Cholesky {
        single: bool,
    },
    Lu {
        single: bool,
    },
    Gram {
        /// Whether it is first tried on a sample of lines, which may turn out to be enough.
        foretold: bool,
    },
    Sketch {
        /// Whether a sample of the rows stands in, if its equations can all be met.
        sampled_first: bool,
    },
    Qr,
    Cgls {
        scaled: bool,
        /// Its own passes, after which the next plan takes over.
        passes: Option<f64>,
    },
    Sparse(SparseSpec),
}

impl InverseSpec {
    /// What notes call it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Cholesky { single: true } => "cholesky in f32",
            Self::Cholesky { single: false } => "cholesky",
            Self::Lu { single: true } => "lu in f32",
            Self::Lu { single: false } => "lu",
            Self::Gram { .. } => "gram",
            Self::Sketch { .. } => "sketch-heavy-ball",
            Self::Qr => "qr",
            Self::Cgls { scaled: true, .. } => "scaled cgls",
            Self::Cgls { scaled: false, .. } => "cgls",
            Self::Sparse(spec) => spec.name(),
        }
    }

    /// The passes that it may spend before the next plan takes over, if they are limited.
    pub fn passes(&self) -> Option<f64> {
        if let Self::Cgls { passes, .. } = self { *passes } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum PreconditionerSpec {
    /// Only this keeps CG in a singular matrix's range, where it finds the least norm.
    Identity,
    Jacobi,
    /// A low-rank factor and the ridge.
    Woodbury(FactorSpec),
    /// A low-rank factor and blocks of neighbours.
    Vecchia {
        factor: FactorSpec,
        block_size: usize,
    },
    /// The one in the options.
    Custom,
}

/// CG with the multiscale preconditioner.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FewDimensionsSpec {
    pub block_size: usize,
    /// That of the steps' hierarchical product. `None` is the full product.
    pub accuracy: Option<f64>,
}

/// A low-rank factor of the kernel matrix.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FactorSpec {
    pub rank: usize,
    /// The rank to which the planner had it grown, if it did. A resumed run grows it through the
    /// same stages, and so gets the same pivots.
    pub surveyed: Option<usize>,
}

/// A randomized block method: a step, the sampler of its blocks, and the driver that applies it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct BlockSpec {
    pub step: StepSpec,
    pub sampler: SamplerSpec,
    pub block_size: usize,
    pub batch_size: usize,
    pub driver: DriverSpec,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum StepSpec {
    CoordinateDescent,
    /// Descent deflated by a factor of this rank, on a chain of `length` blocks.
    Chained {
        rank: usize,
        length: usize,
    },
    ColumnDescent,
    Kaczmarz,
    ExtendedKaczmarz,
    Sgd,
    /// In the norm that suits the form.
    SketchProject,
    /// The one in the options.
    Custom,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum SamplerSpec {
    Named(#[serde(with = "by_name")] SamplerName),
    /// The one in the options.
    Custom,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum DriverSpec {
    Plain {
        alpha: f64,
    },
    Momentum {
        alpha: f64,
        /// `None` is Nesterov's ω = α.
        omega: Option<f64>,
        #[serde(with = "by_name")]
        beta: BetaRule,
    },
    Cdpp {
        /// `None` lets it tune itself.
        mu_nu: Option<(f64, f64)>,
    },
}

/// Stores a value by the name that the command line knows it by.
mod by_name {
    use std::fmt::Display;
    use std::str::FromStr;

    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(value: &impl Display, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(value)
    }

    pub fn deserialize<'de, D, T>(from: D) -> Result<T, D::Error>
    where
        D: Deserializer<'de>,
        T: FromStr<Err: Display>,
    {
        String::deserialize(from)?.parse().map_err(de::Error::custom)
    }
}
