//! A warmed-up sequential step allocates nothing.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use sketchmo::baselines::{Cdpp, Cg, Lsmr};
use sketchmo::contraction::*;
use sketchmo::linalg::{Operator, Precision, Symmetric};
use sketchmo::momentum::{LineSearch, Momentum};
use sketchmo::sketch::*;
use sketchmo::{Dense, Matrix};
use sketchmo_testing::{definite, random, sparse};

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises hold for the system's allocator too.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn assert_allocation_free(method: &mut dyn Method, precision: Precision) {
    let b = method.problem().rhs().clone();
    let mut work = Work::default();
    let before = ALLOCATIONS.get();
    method.start(&Matrix::zeros(b.nrows(), b.ncols()), &b, &mut work);
    assert!(ALLOCATIONS.get() > before, "the counter is dead");

    let [_, warm] = [0..60, 60..75].map(|iterations| {
        let before = ALLOCATIONS.get();
        for mut step in iterations.map(|iteration| Step::new(1, iteration)) {
            step.precision = precision;
            method.step(step, &mut work).unwrap();
        }

        ALLOCATIONS.get() - before
    });
    assert_eq!(warm, 0, "{:?}", method.describe());
}

fn under_every_driver(contraction: &dyn Contraction, precision: Precision) {
    assert_allocation_free(&mut Plain::new(contraction, 1).unwrap(), precision);
    assert_allocation_free(&mut Momentum::nesterov(contraction, 3).unwrap(), precision);
    assert_allocation_free(&mut Cdpp::self_tuning(contraction, 3).unwrap(), precision);
    if contraction.problem().is_symmetric() {
        assert_allocation_free(&mut LineSearch::new(contraction, 3).unwrap(), precision);
    }
}

fn every_method(a: &dyn Operator) -> Result<(), Error> {
    let n = a.shape().0;
    let k = 8;
    let double = Precision::Double;
    let b = random(n, 2, 2);
    let symmetric = Symmetric::new(a)?;
    let general = Problem::equations(a, &b)?;
    let definite = Problem::symmetric(&symmetric, &b)?;

    for sampler in [
        &Uniform::new(n, k)? as &dyn Sampler,
        &Weighted::diagonal(&symmetric, k)?,
        &Sweeps::new(n, k)?,
        &Partition::shuffled(n, 24, 1)?,
        &GraphBlocks::new(a, k)?,
    ] {
        under_every_driver(&CoordinateDescent::new(definite, sampler)?, double);
        under_every_driver(&Kaczmarz::new(general, sampler)?, double);
        under_every_driver(&ColumnDescent::new(general, sampler)?, double);
        under_every_driver(&ExtendedKaczmarz::new(general, sampler, sampler)?, double);
        under_every_driver(&Sgd::new(general, sampler)?, double);
    }

    for sketch in [
        &Gaussian::new(n, 3)? as &dyn Sketch,
        &SparseSign::new(n, 3, 2)?,
        &SubsampledHadamard::new(n, 3, 1)?,
    ] {
        under_every_driver(&SketchProject::energy(definite, sketch)?, double);
        under_every_driver(&SketchProject::euclidean(general, sketch)?, double);
        under_every_driver(&SketchProject::normal(general, sketch)?, double);
    }

    let large = Uniform::new(n, 64)?;
    under_every_driver(&CoordinateDescent::new(definite, &large)?, Precision::Single);
    assert_allocation_free(&mut Cg::jacobi(definite)?, double);
    assert_allocation_free(&mut Lsmr::new(general)?, double);
    Ok(())
}

#[test]
fn a_warmed_up_sequential_step_allocates_nothing() {
    let a = definite(70, 1);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    pool.unwrap().install(|| every_method(&Dense::new(&a)).and(every_method(&sparse(&a)))).unwrap();
}

#[test]
fn a_line_search_on_least_squares_allocates_nothing() -> Result<(), Error> {
    let a = sparse(&definite(20, 1));
    let b = random(20, 2, 2);
    let columns = Uniform::new(20, 2)?;
    let descent = ColumnDescent::new(Problem::least_squares(&a, &b)?, &columns)?;
    assert_allocation_free(&mut LineSearch::new(&descent, 1)?, Precision::Double);
    Ok(())
}
