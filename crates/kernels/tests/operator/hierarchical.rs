//! The hierarchical product against the full one.

use sketchmo_kernels::{Family, Hierarchical, Kernel, KernelMatrix, Level};
use sketchmo_linalg::{Matrix, Precision, SymmetricOperator, vector};

use crate::{DISTANCES, random};

/// Ways in which points lie on a map that is about 2 wide.
#[derive(Clone, Copy, Debug)]
enum Layout {
    Uniform,
    Clusters,
    Roads,
    Grid,
    Repeated,
    Offset,
}

const LAYOUTS: [Layout; 6] = {
    use Layout::*;
    [Uniform, Clusters, Roads, Grid, Repeated, Offset]
};

impl Layout {
    fn points(self, n: usize, features: usize) -> Matrix {
        let noise = random(n, features, 1);
        let centres = random(n, features, 2);
        let side = (n as f64).powf(1.0 / features as f64).ceil() as usize;

        Matrix::from_fn(n, features, |i, f| match self {
            Self::Uniform => noise[(i, f)],
            // Of very different widths, and among scattered points.
            Self::Clusters => centres[(i % 6, f)] + noise[(i, f)] * 0.05f64.powi(i as i32 % 6),
            Self::Roads if i % 2 == 0 => noise[(i, 0)] * centres[(0, f)],
            Self::Roads => {
                if f == 0 {
                    0.25
                } else {
                    noise[(i, f)]
                }
            }
            Self::Grid => (i / side.pow(f as u32) % side) as f64 * 2.0 / (side - 1) as f64,
            Self::Repeated => noise[(i % 7, f)],
            Self::Offset => 1e9 + noise[(i, f)],
        })
    }
}

/// The largest error in a row of `got`, over the norm of the weights.
fn error(got: &Matrix, want: &Matrix, weights: &Matrix) -> f64 {
    let mut difference = got.clone();
    difference.add_scaled(-1.0, want);
    assert!(difference.as_slice().iter().all(|value| value.is_finite()));
    vector::largest(difference.as_slice()) / vector::norm(weights.col(0))
}

/// Checks that the product is that of a symmetric matrix within `accuracy` of K.
#[track_caller]
fn check(matrix: &KernelMatrix<'_>, accuracy: f64, vectors: usize, what: &str) {
    let x = random(matrix.size(), vectors, 3);
    let product = matrix.hierarchical(accuracy).unwrap();
    let [mut got, mut want] = Default::default();
    product.apply(&mut got, &x);
    matrix.apply(&mut want, &x, Precision::Double);

    // Errors of ±accuracy in all entries of a row would add up to about accuracy · ‖x‖.
    let error = error(&got, &want, &x);
    assert!(error <= 3.0 * accuracy + 1e-13, "{what}, {matrix:?}: off by {error:e}");

    if vectors > 1 {
        let asymmetry = vector::dot(x.col(0), got.col(1)) - vector::dot(x.col(1), got.col(0));
        let relative = asymmetry.abs() / vector::norm(x.col(0)).powi(2);
        assert!(relative <= 1e-13, "{what}, {matrix:?}: asymmetric by {relative:e}");
    }
}

fn matrix_of(family: &Family, gamma: &[f64], points: &Matrix) -> KernelMatrix<'static> {
    KernelMatrix::new(&Kernel::new(family.clone(), gamma).unwrap(), points).unwrap()
}

#[test]
fn product_is_symmetric_and_accurate_for_every_kernel_and_layout() {
    for family in &DISTANCES {
        for layout in LAYOUTS {
            for (features, n) in [(1, 1500), (2, 4000)] {
                let matrix = matrix_of(family, &[3.0], &layout.points(n, features));
                check(&matrix, 1e-7, 2, &format!("{layout:?}"));
            }
        }
    }
}

#[test]
fn product_is_accurate_at_any_length_scale() {
    let scales = [[1e-6, 1e-6], [0.02, 0.02], [40.0, 40.0], [1e7, 1e7], [300.0, 0.01], [5.0, 0.0]];
    for family in &DISTANCES {
        for layout in [Layout::Uniform, Layout::Clusters] {
            let points = layout.points(3000, 2);
            for gamma in scales {
                check(&matrix_of(family, &gamma, &points), 1e-9, 1, &format!("{layout:?}"));
            }
        }
    }
}

#[test]
fn product_is_accurate_in_three_dimensions() {
    for family in &DISTANCES {
        for layout in [Layout::Uniform, Layout::Clusters, Layout::Roads] {
            let matrix = matrix_of(family, &[0.3], &layout.points(6000, 3));
            check(&matrix, 1e-5, 2, &format!("{layout:?}"));
        }
    }
}

#[test]
fn error_follows_the_accuracy_on_every_instruction_set() {
    let points = Layout::Clusters.points(5000, 2);
    for level in Level::available() {
        for family in [Family::Rbf, Family::Laplacian, Family::Matern32] {
            let matrix = matrix_of(&family, &[2.0], &points).level(level);
            check(&matrix, Hierarchical::COARSEST, 3, "coarsest");
            check(&matrix, Hierarchical::FINEST, 1, "finest");
        }
    }
}

#[test]
fn a_few_points_need_no_tree() {
    for family in &DISTANCES {
        for n in [1, 2, 65] {
            check(&matrix_of(family, &[1.0], &random(n, 2, 1)), 1e-12, 2, "few points");
        }
    }
}

#[test]
fn work_grows_as_the_points_do() {
    for family in &DISTANCES {
        for layout in LAYOUTS {
            let cost = |n: usize| {
                matrix_of(family, &[10.0], &layout.points(n, 2)).hierarchical(1e-8).unwrap().cost(1)
            };
            let growth = cost(80_000) / cost(10_000);
            assert!(growth < 16.0, "{family:?}, {layout:?}: {growth} times the work");
        }
    }
}

#[test]
fn only_stationary_kernels_on_three_varying_features_have_one() {
    let points = random(100, 4, 1);
    let has_one =
        |family, gamma: &[f64]| matrix_of(&family, gamma, &points).hierarchical(1e-8).is_some();
    assert!(has_one(Family::Rbf, &[1.0, 0.0, 1.0, 1.0]));
    assert!(!has_one(Family::Rbf, &[1.0]));
    assert!(!has_one(Family::Linear, &[1.0, 0.0, 0.0, 0.0]));
    assert!(!has_one(Family::Matern32, &[1e300, 0.0, 0.0, 0.0]));
}

#[test]
fn many_predictions_agree_with_the_full_product() {
    let points = Layout::Clusters.points(9000, 2);
    let weights = random(9000, 2, 4);
    // Many lie outside the points' box.
    let mut queries = random(9000, 2, 5);
    queries.scale(3.0);

    for family in [Family::Rbf, Family::Laplacian, Family::Matern32] {
        let matrix = matrix_of(&family, &[2.0], &points);
        let got = matrix.predict(&queries, &weights).unwrap();
        let want = matrix.full_product().predict(&queries, &weights).unwrap();
        assert_ne!(got, want, "{family:?}: the full product was used for both");
        assert!(error(&got, &want, &weights) < 1e-8, "{family:?}");
    }
}
