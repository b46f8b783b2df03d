//! Building a randomized block method: its sampler, within the memory that it may use, and its step.

use sketchmo_contraction::{
    ChainedDescent, ColumnDescent, Contraction, CoordinateDescent, ExtendedKaczmarz, Kaczmarz,
    Problem, Sgd, SketchProject,
};
use sketchmo_linalg::Axis;
use sketchmo_sketch::{Sampler, SamplerMaker, SamplerRequest};

use super::driver;
use super::stage::Stage;
use crate::plan::{BlockSpec, Form, SamplerSpec, StepSpec};
use crate::{Error, SamplerName, Solution};

/// The factors of repeated blocks may take a quarter of the memory, and at most this many bytes.
const LARGEST_CACHE: u64 = 1 << 30;

pub(super) fn run(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    spec: &BlockSpec,
) -> Result<Solution, Error> {
    let cache = (stage.system.memory.bytes / 4).min(LARGEST_CACHE) as usize;
    match spec.step {
        StepSpec::CoordinateDescent => {
            let coordinates = sampler(stage, problem, spec, Axis::Rows)?;
            drive(stage, spec, &CoordinateDescent::new(problem, &*coordinates)?.cache_bytes(cache))
        }
        StepSpec::Chained { rank, length } => {
            let coordinates = sampler(stage, problem, spec, Axis::Rows)?;
            let mut factor = stage.new_factor(problem.symmetric_operator()?, rank)?;
            stage.job.grow(&mut factor, rank);
            drive(stage, spec, &ChainedDescent::new(problem, &factor, &*coordinates, length)?)
        }
        StepSpec::ColumnDescent => {
            let columns = sampler(stage, problem, spec, Axis::Columns)?;
            drive(stage, spec, &ColumnDescent::new(problem, &*columns)?.cache_bytes(cache))
        }
        StepSpec::Kaczmarz => {
            let rows = sampler(stage, problem, spec, Axis::Rows)?;
            drive(stage, spec, &Kaczmarz::new(problem, &*rows)?.cache_bytes(cache))
        }
        StepSpec::ExtendedKaczmarz => {
            let rows = sampler(stage, problem, spec, Axis::Rows)?;
            let columns = sampler(stage, problem, spec, Axis::Columns)?;
            drive(stage, spec, &ExtendedKaczmarz::new(problem, &*rows, &*columns)?)
        }
        StepSpec::Sgd => {
            // Its step size takes a pass over the rows.
            stage.job.budget.passes += 1.0;
            let rows = sampler(stage, problem, spec, Axis::Rows)?;
            drive(stage, spec, &Sgd::new(problem, &*rows)?)
        }
        StepSpec::SketchProject => sketch_project(stage, problem, spec),
        StepSpec::Custom => {
            let maker = stage.job.options.custom.contraction()?;
            let lines = sampler(stage, problem, spec, sampled_axis(stage.plan.form))?;
            drive(stage, spec, &*maker.make(problem, &*lines)?)
        }
    }
}

fn drive(
    stage: &mut Stage<'_, '_, '_>,
    spec: &BlockSpec,
    contraction: &dyn Contraction,
) -> Result<Solution, Error> {
    stage.drive(&mut *driver::build(spec.driver, contraction, spec.batch_size)?)
}

fn sampled_axis(form: Form) -> Axis {
    if form == Form::LeastSquares { Axis::Columns } else { Axis::Rows }
}

fn sketch_project(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    spec: &BlockSpec,
) -> Result<Solution, Error> {
    let SamplerSpec::Named(name) = spec.sampler else {
        return Err(Error::invalid("the sampler", "custom", "one that draws sketches"));
    };
    let form = stage.plan.form;
    let (population, length) = sampled_axis(form).orient(problem.shape());

    // A thread holds the sketch and its product with A.
    let k = block_size(stage, spec, population, population + length)?;
    let request = SamplerRequest::new(population, k).seed(stage.job.options.chosen_seed());
    let sketch = name.make_sketch(&request)?;

    let steps = match form {
        Form::Symmetric | Form::Mixed => SketchProject::energy(problem, &*sketch)?,
        Form::Equations => SketchProject::euclidean(problem, &*sketch)?,
        Form::LeastSquares => SketchProject::normal(problem, &*sketch)?,
    };
    drive(stage, spec, &steps)
}

/// The sampler of the lines along `axis`.
fn sampler<'p, 's: 'p>(
    stage: &mut Stage<'s, '_, '_>,
    problem: Problem<'p>,
    spec: &BlockSpec,
    axis: Axis,
) -> Result<Box<dyn Sampler + 'p>, Error> {
    let options = stage.job.options;
    let (population, _) = axis.orient(problem.shape());
    let k = block_size(stage, spec, population, 0)?;

    let mut request = SamplerRequest::new(population, k).seed(options.chosen_seed());
    if let Some(points) = stage.system.points() {
        request = request.points(points);
    }
    request = match problem.symmetric_operator() {
        Ok(a) => request.symmetric(a).lines(stage.system.general, axis),
        Err(_) => request.lines(problem.operator()?, axis),
    };

    match spec.sampler {
        SamplerSpec::Custom => options.custom.sampler()?.make(&request),
        SamplerSpec::Named(name) => {
            let reads_norms = name == SamplerName::Weighted && !problem.is_symmetric();
            stage.job.budget.passes += f64::from(reads_norms);
            name.make(&request)
        }
    }
}

/// The block size, if there is room for the blocks at work, each with `extra_rows` more rows than
/// its own square, and for the batch's updates.
fn block_size(
    stage: &Stage<'_, '_, '_>,
    spec: &BlockSpec,
    population: usize,
    extra_rows: usize,
) -> Result<usize, Error> {
    let k = spec.block_size.min(population);
    let length = if let StepSpec::Chained { length, .. } = spec.step { length } else { 1 };
    let own_links = length.min(population.div_ceil(k.max(1))).div_ceil(stage.job.team().size());
    let at_work = own_links * spec.batch_size.min(rayon::current_num_threads());

    let blocks = at_work as f64 * (k + extra_rows) as f64;
    let updates = length as f64 * spec.batch_size as f64 * (1 + stage.system.b.ncols()) as f64;
    let bytes = 8.0 * k as f64 * (blocks + updates);
    stage.system.memory.afford(format_args!("a batch of blocks of {k}"), bytes)?;
    Ok(k)
}
