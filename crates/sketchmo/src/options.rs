//! The settings of a solve.

use std::sync::Arc;

use sketchmo_linalg::{Backend, Precision, backend_named};

use crate::extensions::Shared;
use crate::{
    BetaRule, ContractionMaker, Error, MethodName, MomentumName, PreconditionerMaker, SamplerMaker,
    SamplerName,
};

pub(crate) const DEFAULT_TOLERANCE: f64 = 1e-6;

/// Declares the settings once: each is a private `Option` with a builder method of its name.
macro_rules! options {
    ($($(#[$doc:meta])* $name:ident: $type:ty,)*) => {
        /// How to solve. Whatever is not set is chosen from the problem.
        ///
        /// Each method takes a value or an `Option`, where `None` unsets it. A named method runs as
        /// published, and the report's notes list any setting that it had no use for.
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Options {
            $(pub(crate) $name: Option<$type>,)*
            pub(crate) custom: CustomParts,
        }

        impl Options {
            $(
                $(#[$doc])*
                pub fn $name(mut self, $name: impl Into<Option<$type>>) -> Self {
                    self.$name = $name.into();
                    self
                }
            )*
        }
    };
}

options! {
    /// The method. The default is `Auto`.
    method: MethodName,
    /// The sampler or sketch.
    sampler: SamplerName,
    /// Indices in a block.
    block_size: usize,
    /// Blocks in an iteration.
    batch_size: usize,
    /// The kind of momentum. For a named method the default is none, or Nesterov's if β or ω is set.
    momentum: MomentumName,
    /// How much of the step the momentum term sees: 0 is heavy ball, and α is Nesterov.
    omega: f64,
    /// The step size. The default is 1.
    alpha: f64,
    /// The rule for β. With momentum, the default is the adaptive search.
    beta: BetaRule,
    /// The rank of the deflation or of CG's preconditioner.
    rank: usize,
    /// CDpp's (μ, ν) for one block. Without them it tunes itself.
    mu_nu: (f64, f64),
    /// Whether to store a symmetric matrix and mix it with a Hadamard transform first, as CD++ does.
    mix: bool,
    /// The precision of products between the `f64` checks. It never changes the answer's accuracy.
    precision: Precision,
    /// Whether a fit evaluates every kernel entry, even where a hierarchical product is faster.
    full_product: bool,
    /// Whether a fit with hierarchical products checks its final residual with the full one.
    full_check: bool,
    /// The largest relative residual to accept. The default is 1e-6.
    tolerance: f64,
    /// The limit on iterations.
    max_iterations: u64,
    /// The limit on passes over the matrix. The default is 10,000 for kernels, and otherwise 100,000.
    max_passes: f64,
    /// The limit on wall time.
    max_seconds: f64,
    /// The limit in bytes on the solver's own arrays. The default is 4 GiB beyond what the data need,
    /// or 8 KiB for each row of a kernel matrix if that is more. The RAM, a cgroup or a `ulimit` may
    /// allow less: see [`Error::is_out_of_memory`].
    max_memory: u64,
    /// The seed of all draws. The default is 0.
    seed: u64,
    /// The number of threads. The default is to use the current rayon pool.
    threads: usize,
    /// `faer`, the default, or `blas` in a build that has it.
    backend: String,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Draws blocks with a sampler of your own, wherever [`sampler`](Self::sampler) would apply.
    pub fn custom_sampler(mut self, maker: impl SamplerMaker + 'static) -> Self {
        self.custom.sampler = Some(Shared::new(Arc::new(maker)));
        self
    }

    /// Steps with a contraction of your own, under the sampler, batch and momentum that are set. The
    /// method must be `Auto`, which falls back on a built-in one if yours stalls, or `Cdpp`.
    pub fn custom_contraction(mut self, maker: impl ContractionMaker + 'static) -> Self {
        self.custom.contraction = Some(Shared::new(Arc::new(maker)));
        self
    }

    /// Preconditions the Krylov method with a preconditioner of your own.
    pub fn custom_preconditioner(mut self, maker: impl PreconditionerMaker + 'static) -> Self {
        self.custom.preconditioner = Some(Shared::new(Arc::new(maker)));
        self
    }

    /// Checks the settings. Every solve calls it first.
    ///
    /// # Errors
    ///
    /// If a setting is out of range or contradicts another.
    pub fn check(&self) -> Result<(), Error> {
        let counts = [
            ("the block size", self.block_size, usize::MAX),
            ("the batch size", self.batch_size, 1 << 20),
            ("the number of threads", self.threads, 4096),
        ];
        for (name, count, most) in counts {
            let count = count.unwrap_or(1);
            Error::require(count > 0, name, count, "at least 1")?;
            Error::require(count <= most, name, count, format_args!("at most {most}"))?;
        }

        let limits = [
            ("the limit on passes", self.max_passes),
            ("the limit on seconds", self.max_seconds),
            ("alpha", self.alpha),
        ];
        for (name, value) in limits.map(|(name, value)| (name, value.unwrap_or(1.0))) {
            Error::require(value > 0.0 && value.is_finite(), name, value, "positive and finite")?;
        }

        for (name, value) in [("the tolerance", self.tolerance), ("omega", self.omega)] {
            let value = value.unwrap_or(0.0);
            let is_valid = value >= 0.0 && value.is_finite();
            Error::require(is_valid, name, value, "finite and not negative")?;
        }

        if let Some(beta) = self.beta {
            beta.to_string().parse::<BetaRule>()?;
            let is_plain = self.momentum == Some(MomentumName::None);
            let is_positive = matches!(beta, BetaRule::Fixed(beta) if beta > 0.0);
            let needed = "0 or unset when the momentum is none";
            Error::require(!(is_plain && is_positive), "beta", beta, needed)?;
        }
        if let Some(name) = self.sampler {
            let needed = "unset when a custom sampler is given";
            Error::require(self.custom.sampler.is_none(), "the sampler", name, needed)?;
        }
        self.chosen_backend().map(drop)
    }

    pub(crate) fn chosen_tolerance(&self) -> f64 {
        self.tolerance.unwrap_or(DEFAULT_TOLERANCE)
    }

    pub(crate) fn chosen_seed(&self) -> u64 {
        self.seed.unwrap_or(0)
    }

    pub(crate) fn chosen_backend(&self) -> Result<&'static dyn Backend, Error> {
        backend_named(self.backend.as_deref().unwrap_or("faer"))
    }

    /// The named method, or `None` for an automatic choice.
    pub(crate) fn named(&self) -> Option<MethodName> {
        self.method.filter(|&method| method != MethodName::Auto)
    }

    /// Whether nothing is set that names a method or shapes one.
    pub(crate) fn leave_method_open(&self) -> bool {
        let shapes_iteration = self.rank.is_some() || self.mix == Some(true);
        let has_parts = self.custom.preconditioner.is_some() || !self.block_settings().is_empty();
        self.named().is_none() && !shapes_iteration && !has_parts
    }

    /// The names of the settings given that only a block method can use.
    pub(crate) fn block_settings(&self) -> Vec<&'static str> {
        let mut given = self.momentum_settings();
        let has_sampler = self.sampler.is_some() || self.custom.sampler.is_some();
        given.extend(has_sampler.then_some("sampler"));
        given.extend(self.custom.contraction.as_ref().map(|_| "contraction"));
        given.extend(self.block_size.map(|_| "block size"));
        given.extend(self.batch_size.map(|_| "batch size"));
        given
    }

    pub(crate) fn momentum_settings(&self) -> Vec<&'static str> {
        let given = [
            self.momentum.map(|_| "momentum"),
            self.beta.map(|_| "beta"),
            self.omega.map(|_| "omega"),
            self.alpha.map(|_| "alpha"),
        ];
        given.into_iter().flatten().collect()
    }

    /// The same budgets and resources, for `method` with its own defaults.
    pub(crate) fn only(&self, method: MethodName) -> Self {
        Self {
            method: Some(method),
            sampler: None,
            block_size: None,
            batch_size: None,
            rank: None,
            momentum: None,
            omega: None,
            alpha: None,
            beta: None,
            mu_nu: None,
            mix: None,
            custom: CustomParts::default(),
            ..self.clone()
        }
    }

    /// Checks the settings, and runs `job` on the threads that they ask for.
    pub(crate) fn install<T: Send>(
        &self,
        job: impl FnOnce() -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        self.check()?;
        // On a thread of the pool either way, where handing work to the others is cheapest.
        let Some(threads) = self.threads else { return rayon::scope(|_| job()) };
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().map_err(|error| {
                Error::invalid("the number of threads", threads, format_args!("fewer: {error}"))
            })?;
        pool.install(job)
    }
}

/// The parts that the user's own crate supplies.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct CustomParts {
    pub sampler: Option<Shared<dyn SamplerMaker>>,
    pub contraction: Option<Shared<dyn ContractionMaker>>,
    pub preconditioner: Option<Shared<dyn PreconditionerMaker>>,
}

impl CustomParts {
    pub fn sampler(&self) -> Result<&(dyn SamplerMaker + 'static), Error> {
        required(&self.sampler, "the custom sampler")
    }

    pub fn contraction(&self) -> Result<&(dyn ContractionMaker + 'static), Error> {
        required(&self.contraction, "the custom contraction")
    }

    pub fn preconditioner(&self) -> Result<&(dyn PreconditionerMaker + 'static), Error> {
        required(&self.preconditioner, "the custom preconditioner")
    }
}

/// A part that a plan names. It can be missing only if the plan comes from a damaged checkpoint.
fn required<'a, T: ?Sized>(part: &'a Option<Shared<T>>, name: &str) -> Result<&'a T, Error> {
    part.as_ref().map(Shared::get).ok_or_else(|| Error::invalid(name, "missing", "set"))
}
