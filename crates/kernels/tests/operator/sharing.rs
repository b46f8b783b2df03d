//! Work shared among threads and processes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Mutex};

use sketchmo_linalg::Team;

use super::*;

/// A thread that plays one process of a team.
struct Member<'a> {
    rank: usize,
    posts: &'a [Mutex<Vec<f64>>],
    barrier: &'a Barrier,
    sums: AtomicU64,
}

impl Team for Member<'_> {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.posts.len()
    }

    fn sum(&self, values: &mut [f64]) {
        assert!(rayon::current_thread_index().is_none());
        self.sums.fetch_add(1, Relaxed);
        *self.posts[self.rank].lock().unwrap() = values.to_vec();
        self.barrier.wait();
        values.fill(0.0);
        for post in self.posts {
            values.iter_mut().zip(&*post.lock().unwrap()).for_each(|(sum, term)| *sum += term);
        }
        self.barrier.wait();
    }

    fn exchange(&self, _: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        unreachable!("products only sum")
    }
}

/// A product, and the entries that it evaluated.
#[derive(Debug, PartialEq)]
struct Counted {
    product: Matrix,
    entries: u64,
}

/// `add_columns` and `apply`.
fn products(matrix: &KernelMatrix<'_>, precision: Precision) -> [Counted; 2] {
    let n = matrix.size();
    let mut tall = random(n, 2, 1);
    let mut full = Matrix::default();
    let some = matrix.add_columns(&mut tall, &indices(700, n, 2), &random(700, 2, 3), precision);
    let all = matrix.apply(&mut full, &random(n, 2, 4), precision);
    [Counted { product: tall, entries: some }, Counted { product: full, entries: all }]
}

#[test]
fn a_team_gets_the_solo_result_with_one_sum_for_each_product() {
    let kernel = Kernel::new(Family::Rbf, &[3.0]).unwrap();
    for (n, size, precision) in [(2000, 3, Precision::Single), (300, 4, Precision::Double)] {
        let points = random(n, 3, 5);
        let solo = products(&KernelMatrix::new(&kernel, &points).unwrap(), precision);

        let posts = Vec::from_iter((0..size).map(|_| Mutex::default()));
        let barrier = Barrier::new(size);
        let play = |rank| {
            let member = Member { rank, posts: &posts, barrier: &barrier, sums: AtomicU64::new(0) };
            let matrix = KernelMatrix::new(&kernel, &points).unwrap().team(&member);
            matrix.predict(&points, &points).unwrap();
            let results = products(&matrix, precision);
            assert_eq!(member.sums.load(Relaxed), 2);
            results
        };
        let results: Vec<_> = std::thread::scope(|scope| {
            let threads = Vec::from_iter((0..size).map(|rank| scope.spawn(move || play(rank))));
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });

        assert!(results.iter().all(|result| *result == results[0]));
        for (got, want) in results[0].iter().zip(&solo) {
            assert_close(&got.product, &want.product, 1e-12, "team");
            assert_eq!(got.entries, want.entries);
        }
    }
}

#[test]
fn threads_give_the_same_bits_on_every_run() {
    let kernel = Kernel::new(Family::Rbf, &[3.0]).unwrap();
    let points = random(3000, 3, 6);
    let run = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| products(&KernelMatrix::new(&kernel, &points).unwrap(), Precision::Single))
    };

    let one = run(1);
    let three = run(3);
    assert!((0..3).all(|_| run(3) == three));
    assert_eq!(one[0], three[0]);
    assert_close(&one[1].product, &three[1].product, 1e-12, "apply");
}

#[test]
fn a_custom_kernel_is_called_as_often_as_reported() {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let counted = |x: &[f64], y: &[f64]| {
        CALLS.fetch_add(1, Relaxed);
        x[0] * y[0]
    };
    let kernel = Kernel::new(Family::Custom(Arc::new(counted)), &[1.0]).unwrap();
    let matrix = KernelMatrix::new(&kernel, &random(500, 2, 7)).unwrap();
    let [some, all] = products(&matrix, Precision::Single).map(|counted| counted.entries);
    assert!(some == 500 * 700 && all < 500 * 270);

    let rows = indices(40, 500, 8);
    let mut out = Matrix::zeros(40, 1);
    let blocks = matrix.add_block(&mut out, (&rows, &rows), &random(40, 1, 9), Precision::Double)
        + matrix.block(f64::target(&mut out), &rows, &rows)
        + matrix.principal(f64::target(&mut out), &rows);
    assert_eq!(CALLS.load(Relaxed), some + all + blocks);

    matrix.diagonal();
    assert_eq!(CALLS.load(Relaxed), some + all + blocks + 500);
}
