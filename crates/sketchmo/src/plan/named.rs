//! The plan for a method that has a name: its defaults, and the form of the problem that it takes.

use sketchmo_linalg::Precision;

use super::spec::{
    BlockSpec, DriverSpec, FactorSpec, Form, MethodSpec, Plan, PreconditionerSpec, SamplerSpec,
    StepSpec, Storage,
};
use crate::{BetaRule, Error, MethodName, MomentumName, Options, ProblemKind, SamplerName};

/// The default block size for a kernel matrix.
const KERNEL_BLOCK: usize = 256;
/// The default block size for any other.
const MATRIX_BLOCK: usize = 32;

/// What decides the form in which a method takes a problem.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub nrows: usize,
    pub ncols: usize,
    /// Why the matrix cannot be taken as symmetric, if it cannot.
    pub symmetry: Result<(), Error>,
    /// Whether ridge·‖x‖² is added to a least-squares problem.
    pub has_ridge: bool,
    /// Whether it came as a kernel matrix plus a diagonal.
    pub is_kernel: bool,
    /// Whether there are points behind that kernel matrix.
    pub has_points: bool,
    pub processes: usize,
}

/// The plan that runs `method` with the settings in `options`.
///
/// # Errors
///
/// If the method cannot take this problem.
pub(crate) fn plan(
    method: MethodName,
    options: &Options,
    outline: &Outline,
) -> Result<Plan, Error> {
    let name = resolve(method, options, outline);
    let form = form(name, options, outline)?;
    let is_symmetric = matches!(form, Form::Symmetric | Form::Mixed);

    let is_shared = is_symmetric && name != MethodName::SketchProject;
    let needed = "auto, cd, chained-cd, cdpp, cg or neighbour-cg on several processes";
    Error::require(is_shared || outline.processes == 1, "the method", name, needed)?;

    let draft = Draft {
        name,
        options,
        outline,
        form,
        rank: if is_symmetric { options.rank.unwrap_or(0).min(outline.nrows) } else { 0 },
    };
    let method = draft.method()?;
    Ok(Plan {
        name: name.to_string(),
        unused: draft.unused(&method),
        method,
        form,
        single: options.precision == Some(Precision::Single) && form != Form::Mixed,
        passes: None,
        warm: false,
        gives_up_equations: false,
        storage: Storage::None,
    })
}

/// A block is a sketch that picks coordinates, and has a cheaper contraction of its own.
fn resolve(method: MethodName, options: &Options, outline: &Outline) -> MethodName {
    let draws_blocks =
        options.custom.sampler.is_some() || options.sampler.is_some_and(|name| !name.is_sketch());
    if method != MethodName::SketchProject || !draws_blocks {
        return method;
    }
    let by_coordinates = outline.symmetry.is_ok() || outline.nrows > outline.ncols;
    if by_coordinates { MethodName::Cd } else { MethodName::Kaczmarz }
}

fn form(method: MethodName, options: &Options, outline: &Outline) -> Result<Form, Error> {
    use MethodName::*;
    let symmetric = if options.mix == Some(true) { Form::Mixed } else { Form::Symmetric };
    if let Some(kind) = custom_kind(method, options) {
        return match kind {
            ProblemKind::Equations => Ok(Form::Equations),
            ProblemKind::LeastSquares => Ok(Form::LeastSquares),
            ProblemKind::Symmetric => outline.symmetry.clone().map(|()| symmetric),
        };
    }

    let is_square = outline.nrows == outline.ncols && !outline.has_ridge;
    let is_wide = outline.nrows < outline.ncols && !outline.has_ridge;
    Ok(match method {
        Cg | NeighbourCg | ChainedCd => outline.symmetry.clone().map(|()| symmetric)?,
        Cd | Cdpp | SketchProject if outline.symmetry.is_ok() => symmetric,
        Direct if outline.is_kernel => symmetric,
        Kaczmarz | Sgd => Form::Equations,
        // Descent on the columns of a wide matrix would miss the least norm; on AAᵀ it is Kaczmarz.
        Cd | Cdpp | SketchProject if is_wide => Form::Equations,
        ExtendedKaczmarz => Form::LeastSquares,
        _ if is_square => Form::Equations,
        _ => Form::LeastSquares,
    })
}

/// The kind of the user's contraction, if `method` is to run it. CDpp is only a driver, so it can.
fn custom_kind(method: MethodName, options: &Options) -> Option<ProblemKind> {
    let maker = options.custom.contraction.as_ref()?;
    matches!(method, MethodName::Auto | MethodName::Cdpp).then(|| maker.get().kind())
}

/// A plan whose form has been settled.
struct Draft<'a> {
    name: MethodName,
    options: &'a Options,
    outline: &'a Outline,
    form: Form,
    /// The rank of the low-rank factor; 0 where there is none.
    rank: usize,
}

impl Draft<'_> {
    /// Mixing leaves a plain matrix.
    fn has_points(&self) -> bool {
        self.outline.has_points && self.form != Form::Mixed
    }

    fn block_size(&self) -> usize {
        let is_kernel = self.outline.is_kernel && self.form != Form::Mixed;
        self.options.block_size.unwrap_or(if is_kernel { KERNEL_BLOCK } else { MATRIX_BLOCK })
    }

    fn method(&self) -> Result<MethodSpec, Error> {
        let factor = FactorSpec { rank: self.rank, surveyed: None };
        Ok(match self.name {
            MethodName::Direct => MethodSpec::Direct,
            MethodName::Lsmr => MethodSpec::Lsmr,
            MethodName::Cg if self.options.custom.preconditioner.is_some() => {
                MethodSpec::Cg(PreconditionerSpec::Custom)
            }
            MethodName::Cg if self.rank == 0 => MethodSpec::Cg(PreconditionerSpec::Jacobi),
            MethodName::Cg => MethodSpec::Cg(PreconditionerSpec::Woodbury(factor)),
            MethodName::NeighbourCg => {
                let needed = "another one for a matrix that has no points behind it";
                Error::require(self.has_points(), "the method", self.name, needed)?;
                let block_size = self.block_size().min(self.outline.nrows);
                MethodSpec::Cg(PreconditionerSpec::Vecchia { factor, block_size })
            }
            _ => MethodSpec::Blocks(self.blocks()),
        })
    }

    fn blocks(&self) -> BlockSpec {
        // A chain takes the place of the batch.
        let is_chain = self.name == MethodName::ChainedCd;
        let batch_size = if is_chain { 1 } else { self.options.batch_size.unwrap_or(1) };
        BlockSpec {
            step: self.step(),
            sampler: self.sampler(),
            block_size: self.block_size(),
            batch_size,
            driver: self.driver(),
        }
    }

    fn step(&self) -> StepSpec {
        let Self { rank, outline, .. } = *self;
        let is_symmetric = matches!(self.form, Form::Symmetric | Form::Mixed);
        match self.name {
            name if custom_kind(name, self.options).is_some() => StepSpec::Custom,
            MethodName::SketchProject => StepSpec::SketchProject,
            MethodName::Kaczmarz => StepSpec::Kaczmarz,
            MethodName::ExtendedKaczmarz => StepSpec::ExtendedKaczmarz,
            MethodName::Sgd => StepSpec::Sgd,
            MethodName::ChainedCd => {
                StepSpec::Chained { rank, length: self.options.batch_size.unwrap_or(1) }
            }
            _ if is_symmetric && rank > 0 => StepSpec::Chained { rank, length: 1 },
            _ if is_symmetric => StepSpec::CoordinateDescent,
            _ if outline.nrows < outline.ncols && !outline.has_ridge => StepSpec::Kaczmarz,
            _ => StepSpec::ColumnDescent,
        }
    }

    fn sampler(&self) -> SamplerSpec {
        if self.options.custom.sampler.is_some() {
            return SamplerSpec::Custom;
        }
        SamplerSpec::Named(self.options.sampler.unwrap_or(match self.name {
            MethodName::SketchProject => SamplerName::Gaussian,
            MethodName::Cdpp => SamplerName::Memoised,
            MethodName::ChainedCd if self.has_points() => SamplerName::Neighbours,
            MethodName::ChainedCd => SamplerName::Sweeps,
            _ => SamplerName::Uniform,
        }))
    }

    fn driver(&self) -> DriverSpec {
        let Options { momentum, beta, omega, alpha, mu_nu, .. } = *self.options;
        if self.name == MethodName::Cdpp {
            return DriverSpec::Cdpp { mu_nu };
        }

        let alpha = alpha.unwrap_or(1.0);
        let is_asked_for = momentum.is_some() || beta.is_some() || omega.is_some();
        if !is_asked_for || momentum == Some(MomentumName::None) {
            return DriverSpec::Plain { alpha };
        }
        let heavy_ball = (momentum == Some(MomentumName::Hbm)).then_some(0.0);
        let beta = beta.unwrap_or(BetaRule::Adaptive);
        DriverSpec::Momentum { alpha, omega: omega.or(heavy_ball), beta }
    }

    /// The settings given that `method` has no use for.
    fn unused(&self, method: &MethodSpec) -> Vec<String> {
        use PreconditionerSpec::{Custom, Vecchia, Woodbury};
        let options = self.options;
        let mut unused = Vec::new();

        let uses_rank = match method {
            MethodSpec::Cg(spec) => matches!(spec, Woodbury(_) | Vecchia { .. }),
            MethodSpec::Blocks(spec) => matches!(spec.step, StepSpec::Chained { .. }),
            _ => false,
        };
        unused.extend(options.rank.filter(|&rank| rank > 0 && !uses_rank).map(|_| "rank"));
        unused.extend(options.mix.filter(|&mix| mix && self.form != Form::Mixed).map(|_| "mixing"));
        if options.custom.preconditioner.is_some() && *method != MethodSpec::Cg(Custom) {
            unused.push("preconditioner");
        }

        match method {
            MethodSpec::Blocks(spec) => unused.extend(self.unused_by_blocks(spec)),
            MethodSpec::Cg(Vecchia { .. }) => {
                unused.extend(options.clone().block_size(None).block_settings());
            }
            _ => unused.extend(options.block_settings()),
        }
        unused.into_iter().map(str::to_string).collect()
    }

    fn unused_by_blocks(&self, spec: &BlockSpec) -> Vec<&'static str> {
        let options = self.options;
        let mut unused = Vec::new();
        if options.custom.contraction.is_some() && spec.step != StepSpec::Custom {
            unused.push("contraction");
        }

        match spec.driver {
            DriverSpec::Cdpp { .. } => unused.extend(options.momentum_settings()),
            DriverSpec::Momentum { .. } => unused.extend(options.mu_nu.map(|_| "mu and nu")),
            DriverSpec::Plain { .. } => {
                let beta = options.beta.filter(|&beta| beta != BetaRule::Fixed(0.0));
                unused.extend(options.mu_nu.map(|_| "mu and nu"));
                unused.extend(beta.map(|_| "beta"));
                unused.extend(options.omega.map(|_| "omega"));
            }
        }
        unused
    }
}
