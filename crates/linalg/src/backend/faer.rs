//! The pure Rust backend.

use std::cell::RefCell;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::{matmul, triangular};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, MatMut, MatRef, Par};

use super::{Backend, Routines};
use crate::NotSemidefinite;

/// The default backend. It needs no system library.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faer;

impl Backend for Faer {
    fn name(&self) -> &str {
        "faer"
    }
}

/// Runs `body` with this thread's scratch memory, so that a warmed-up step allocates nothing.
fn with_scratch<R>(needed: StackReq, body: impl FnOnce(&mut MemStack) -> R) -> R {
    thread_local! {
        static SCRATCH: RefCell<MemBuffer> = RefCell::new(MemBuffer::new(StackReq::EMPTY));
    }
    SCRATCH.with_borrow_mut(|buffer| {
        if !MemStack::new(buffer).can_hold(needed) {
            *buffer = MemBuffer::new(needed);
        }
        body(MemStack::new(buffer))
    })
}

macro_rules! routines {
    ($T:ty) => {
        impl Routines<$T> for Faer {
            fn add_product(&self, out: MatMut<$T>, scale: f64, a: MatRef<$T>, b: MatRef<$T>) {
                matmul(out, Accum::Add, a, b, scale as $T, Par::Seq);
            }

            fn add_gram(&self, out: MatMut<$T>, scale: f64, a: MatRef<$T>) {
                triangular::matmul(
                    out,
                    TriangularLower,
                    Accum::Add,
                    a,
                    Rectangular,
                    a.transpose(),
                    Rectangular,
                    scale as $T,
                    Par::Seq,
                );
            }

            fn cholesky(&self, a: MatMut<$T>) -> Result<(), NotSemidefinite> {
                let params = Default::default();
                with_scratch(
                    cholesky_in_place_scratch::<$T>(a.nrows(), Par::Seq, params),
                    |stack| cholesky_in_place(a, Default::default(), Par::Seq, stack, params),
                )
                .map(drop)
                .map_err(|_| NotSemidefinite)
            }

            fn solve_lower(&self, x: MatMut<$T>, lower: MatRef<$T>) {
                solve_lower_triangular_in_place(lower, x, Par::Seq);
            }

            fn solve_lower_transposed(&self, x: MatMut<$T>, lower: MatRef<$T>) {
                solve_upper_triangular_in_place(lower.transpose(), x, Par::Seq);
            }
        }
    };
}

routines!(f32);
routines!(f64);
