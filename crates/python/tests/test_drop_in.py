"""`KernelRidge` gives scikit-learn's answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge as Reference
from sklearn.linear_model import LinearRegression
from sklearn.metrics.pairwise import kernel_metrics, rbf_kernel

from sketchmo import KernelRidge

MATERN = [("matern12", 0.5), ("matern32", 1.5), ("matern52", 2.5)]


def assert_same_model(X, y, queries, weights=None, atol=1e-6, **params):
    ours = KernelRidge(**params).fit(X, y, weights)
    theirs = Reference(**params).fit(X, y, weights)
    assert_allclose(ours.dual_coef_, theirs.dual_coef_, rtol=1e-6, atol=atol, strict=True)
    assert_allclose(ours.predict(queries), theirs.predict(queries), atol=atol, strict=True)
    return ours


def test_shared_parameters_have_the_same_defaults():
    assert Reference().get_params().items() <= KernelRidge().get_params().items()


@pytest.mark.filterwarnings("ignore:Singular matrix")
@pytest.mark.parametrize("kernel", sorted(kernel_metrics()))
@pytest.mark.parametrize("targets", [0, slice(1), slice(3)], ids=["vector", "column", "three"])
@pytest.mark.parametrize("weighted", [False, True])
def test_every_kernel_matches(regression, rng, kernel, targets, weighted):
    X, y, queries = regression()
    weights = rng.uniform(0.1, 5, len(X)) if weighted else None
    assert_same_model(X, y[:, targets], queries, weights, kernel=kernel, gamma=0.7, alpha=0.3)


@pytest.mark.filterwarnings("ignore:Singular matrix")
@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf", "laplacian", "cosine", "sigmoid"])
def test_defaults_match_where_the_solver_iterates(regression, rng, kernel):
    X, y, queries = regression(rows=1500)
    assert_same_model(X, y, queries, rng.uniform(0.5, 2, len(X)), kernel=kernel)


@pytest.mark.filterwarnings("ignore:Singular matrix")
@pytest.mark.parametrize(("degree", "coef0"), [(2, 0), (0, 1), (2.5, 1), (3, -1)])
def test_polynomials_match_even_if_indefinite(regression, degree, coef0):
    assert_same_model(*regression(), kernel="poly", degree=degree, coef0=coef0)


@pytest.mark.parametrize("kernel", ["rbf", "cosine"])
def test_each_target_takes_its_own_alpha(regression, kernel):
    assert_same_model(*regression(), kernel=kernel, alpha=[2.0, 0.01, 2.0])


@pytest.mark.parametrize("kernel", ["rbf", "cosine", "precomputed"])
def test_rows_of_zero_weight_get_zero_coefficients(regression, kernel):
    X, y, queries = regression()
    if kernel == "precomputed":
        queries = rbf_kernel(queries, X)
        X = rbf_kernel(X)
    weights = np.arange(len(X)) % 3
    model = assert_same_model(X, y, queries, weights, kernel=kernel)
    assert not model.dual_coef_[::3].any()


def test_one_weight_applies_to_all_rows(regression):
    assert_same_model(*regression(), weights=2.5, kernel="rbf")


def test_a_precomputed_kernel_is_left_unchanged(regression):
    X, y, queries = regression()
    K = rbf_kernel(X)
    assert_same_model(K, y, rbf_kernel(queries, X), kernel="precomputed")
    assert np.array_equal(K, rbf_kernel(X))


def test_a_precomputed_kernel_may_have_single_precision_rounding(regression, rng):
    X, y, queries = regression()
    K = rbf_kernel(X) * (1 + 1e-7 * rng.normal(size=(len(X), len(X))))
    assert_same_model(K, y, rbf_kernel(queries, X), atol=1e-5, kernel="precomputed")


def test_a_callable_gets_the_kernel_params(regression):
    def cauchy(x, y, width):
        return 1 / (1 + np.sum((x - y) ** 2) / width)

    assert_same_model(*regression(), kernel=cauchy, kernel_params={"width": 3})


def test_a_stored_kernel_of_several_strips_matches(regression):
    X, y, _ = regression(rows=2100)
    assert_same_model(X, y, X, kernel="cosine")


@pytest.mark.parametrize("kernel", ["linear", "rbf", "cosine"])
@pytest.mark.parametrize("features", [10, 1000])
@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_rows_match(regression, kernel, features, form):
    X, y, queries = regression(features=features)
    assert_same_model(form(X * (X > 1.6)), y, form(queries * (queries > 1.6)), kernel=kernel)


def test_a_consistent_system_without_a_ridge_is_interpolated(regression):
    X, y, _ = regression()
    assert_allclose(KernelRidge(0, kernel="laplacian").fit(X, y).predict(X), y, atol=1e-7)


def test_a_singular_system_without_a_ridge_is_least_squares(regression, rng):
    X, y, queries = regression()
    weights = rng.uniform(0.5, 2, len(X))
    expected = LinearRegression(fit_intercept=False).fit(X, y, weights).predict(queries)
    model = KernelRidge(alpha=0).fit(X, y, weights)
    assert_allclose(model.predict(queries), expected, atol=1e-8)
    assert "singular" in model.report_.notes[0]


@pytest.mark.parametrize(("kernel", "nu"), MATERN)
@pytest.mark.parametrize("length", [2.0, np.array([0.5, 1, 2, 4])], ids=["one", "per-feature"])
def test_matern_gamma_is_one_over_the_length_scale(regression, kernel, nu, length):
    X, y, queries = regression()
    matern = Matern(length_scale=length, nu=nu)
    expected = Reference(kernel="precomputed").fit(matern(X), y).predict(matern(queries, X))
    model = KernelRidge(kernel=kernel, gamma=1 / length).fit(X, y)
    assert_allclose(model.predict(queries), expected, atol=1e-7)


@pytest.mark.parametrize(("kernel", "nu"), MATERN)
def test_matern_on_wide_sparse_rows(regression, kernel, nu):
    X, y, queries = regression(features=300)
    matern = Matern(length_scale=10, nu=nu)
    expected = Reference(kernel="precomputed").fit(matern(X), y).predict(matern(queries, X))
    model = KernelRidge(kernel=kernel, gamma=0.1).fit(sparse.csr_array(X), y)
    assert_allclose(model.predict(queries), expected, atol=1e-7)
