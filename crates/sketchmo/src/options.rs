//! The settings of a solve.

use sketchmo_linalg::{Backend, Precision, backend_named};

use crate::{BetaRule, Error, MethodName, MomentumName, SamplerName};

/// The memory for factors and stored matrices when no limit is given.
const DEFAULT_MEMORY: u64 = 4 << 30;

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
    /// The largest relative residual to accept. The default is 1e-6.
    tolerance: f64,
    /// The limit on iterations.
    max_iterations: u64,
    /// The limit on passes over the matrix. The default is 10,000 for kernels, and otherwise 100,000.
    max_passes: f64,
    /// The limit on wall time.
    max_seconds: f64,
    /// The limit in bytes on the solver's own arrays. The default is 4 GiB beyond what the data need,
    /// or 8 KiB for each row of a kernel matrix if that is more.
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

    /// Fails if a setting is out of range or contradicts another. Every solve calls it first.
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
            Error::require(
                value >= 0.0 && value.is_finite(),
                name,
                value,
                "finite and not negative",
            )?;
        }
        if let Some(beta) = self.beta {
            beta.to_string().parse::<BetaRule>()?;
            let plain = self.momentum == Some(MomentumName::None);
            let fits = !plain || !matches!(beta, BetaRule::Fixed(beta) if beta > 0.0);
            Error::require(fits, "beta", beta, "0 or unset when the momentum is none")?;
        }
        self.chosen_backend().map(drop)
    }

    pub(crate) fn chosen_backend(&self) -> Result<&'static dyn Backend, Error> {
        backend_named(self.backend.as_deref().unwrap_or("faer"))
    }

    /// The named method, or `None` for an automatic choice.
    pub(crate) fn named(&self) -> Option<MethodName> {
        self.method.filter(|&method| method != MethodName::Auto)
    }

    /// The names of the settings given that only a block method can use.
    pub(crate) fn block_settings(&self) -> Vec<&'static str> {
        let mut given = self.momentum_settings();
        given.extend(self.sampler.map(|_| "sampler"));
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
        let unset = self.clone().sampler(None).block_size(None).batch_size(None).rank(None);
        unset.momentum(None).omega(None).alpha(None).beta(None).mu_nu(None).mix(None).method(method)
    }

    /// The bytes left for factors and stored matrices, once the data have taken `base`.
    pub(crate) fn spare_memory(&self, base: u64) -> Result<u64, Error> {
        let Some(limit) = self.max_memory else { return Ok(DEFAULT_MEMORY) };
        let refusal = Error::Memory { what: "this problem".to_string(), needed: base, limit };
        limit.checked_sub(base).ok_or(refusal)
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
