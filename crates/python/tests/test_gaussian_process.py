"""`GaussianProcessRegressor` beside scikit-learn's, and the deviations of `KernelRidge`."""

import doctest
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor as Reference
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)
from sklearn.gaussian_process.kernels import ConstantKernel as C
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sketchmo
from sketchmo import GaussianProcessRegressor, KernelRidge

FAST = [
    C(2.0) * RBF(0.8) + WhiteKernel(0.1),
    WhiteKernel(0.1) + Matern([1.0, 2.0, 3.0], nu=0.5) * C(2.0),
    C(2.0, "fixed") * Matern([1.0, 2.0, 3.0], nu=1.5) + WhiteKernel(0.1),
    C(2.0) * Matern(1.0, "fixed", nu=2.5) + WhiteKernel(0.1, "fixed"),
    Matern(1.0, nu=0.5),
]
STORED = [
    RationalQuadratic() + WhiteKernel(0.1),
    C() * RBF() + C() * Matern() + WhiteKernel(0.1),
    DotProduct() ** 2 + WhiteKernel(0.1),
    C() * (Matern(nu=2.0) + WhiteKernel(0.1)),
]
# Too little for a matrix over 1,000 rows, which therefore take the path of large data.
NO_FACTOR = {"max_memory": 7 << 20}

ignore_bounds = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture
def waves(rng):
    """Makes rows whose third feature is irrelevant, two targets with noise 0.1, and new rows."""

    def make(rows=80):
        X = rng.uniform(-2, 2, (rows, 3))
        clean = np.column_stack([np.sin(2 * X[:, 0]) + X[:, 1], 3 + np.cos(X[:, 0] * X[:, 1])])
        return X, clean + 0.1 * rng.normal(size=clean.shape), rng.uniform(-2, 2, (40, 3))

    return make


def test_shared_parameters_have_the_same_defaults():
    assert Reference().get_params().items() <= GaussianProcessRegressor().get_params().items()


@ignore_bounds
@pytest.mark.parametrize("kernel", [None, "matern32"], ids=str)
def test_check_estimator_passes(kernel, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    results = check_estimator(GaussianProcessRegressor(kernel), on_skip=None, on_fail=None)
    others = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert len(results) > 40
    assert others == {}


@pytest.mark.parametrize("kernel", FAST + STORED, ids=str)
@pytest.mark.parametrize("targets", [0, slice(1), slice(2)], ids=["vector", "column", "two"])
def test_fixed_parameters_give_scikit_learns_posterior(waves, rng, kernel, targets):
    X, y, queries = waves()
    params = {"optimizer": None, "normalize_y": True, "alpha": rng.uniform(0.01, 0.1, len(X))}
    ours = GaussianProcessRegressor(kernel, **params).fit(X, y[:, targets])
    theirs = Reference(kernel, **params).fit(X, y[:, targets])

    for flag in ("return_std", "return_cov"):
        found = ours.predict(queries, **{flag: True})
        for mine, expected in zip(found, theirs.predict(queries, **{flag: True}), strict=True):
            assert_allclose(mine, expected, atol=1e-9, strict=True)
    for name in ("alpha_", "L_", "y_train_", "log_marginal_likelihood_value_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-8, strict=True)
    assert ours.sample_y(queries, 3).shape == theirs.sample_y(queries, 3).shape


@pytest.mark.parametrize("kernel", FAST, ids=str)
def test_the_likelihood_and_its_gradient_are_scikit_learns(waves, kernel):
    X, y, _ = waves()
    ours = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    theirs = Reference(kernel, optimizer=None).fit(X, y)

    theta = kernel.theta + 0.3
    value, gradient = theirs.log_marginal_likelihood(theta, eval_gradient=True)
    assert ours.log_marginal_likelihood(theta) == pytest.approx(value)
    assert ours.log_marginal_likelihood(theta, eval_gradient=True)[0] == pytest.approx(value)
    assert_allclose(ours.log_marginal_likelihood(theta, True)[1], gradient, rtol=1e-7)


@ignore_bounds
@pytest.mark.parametrize("kernel", [*FAST, STORED[0]], ids=str)
def test_the_likelihood_reached_is_as_good(waves, kernel):
    X, y, _ = waves()
    params = {"n_restarts_optimizer": 1, "random_state": 0}
    ours = GaussianProcessRegressor(kernel, **params).fit(X, y[:, 0])
    theirs = Reference(kernel, **params).fit(X, y[:, 0])
    assert ours.log_marginal_likelihood_value_ > theirs.log_marginal_likelihood_value_ - 1e-4


def test_a_callable_optimizer_is_used(waves):
    def simplex(objective, start, bounds):
        loss = lambda theta: objective(theta, eval_gradient=False)  # noqa: E731
        result = optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds)
        return result.x, result.fun

    X, y, _ = waves()
    ours = GaussianProcessRegressor(FAST[0], optimizer=simplex).fit(X, y[:, 0])
    theirs = Reference(FAST[0], optimizer=simplex).fit(X, y[:, 0])
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-3)


def test_without_a_factor_the_posterior_is_right_and_deviations_are_safe(waves, rng):
    X, y, queries = waves(1000)
    params = {"optimizer": None, "alpha": rng.uniform(0.001, 0.02, len(X))}
    kernel = C(2.0) * Matern([1.0, 2.0, 9.0]) + WhiteKernel(0.01)
    ours = GaussianProcessRegressor(kernel, solver_options=NO_FACTOR, **params).fit(X, y)
    theirs = Reference(kernel, **params).fit(X, y)
    assert ours.report_.converged

    mean, deviations = ours.predict(queries, return_std=True)
    expected_mean, exact = theirs.predict(queries, return_std=True)
    assert_allclose(mean, expected_mean, atol=1e-5)
    assert (deviations / exact).min() > 1 - 1e-8
    assert np.median(deviations / exact) < 1.02

    _, covariance = ours.predict(queries[:5], return_cov=True)
    assert_allclose(covariance, theirs.predict(queries[:5], return_cov=True)[1], atol=1e-6)
    with pytest.warns(UserWarning, match="estimate"):
        estimate = ours.log_marginal_likelihood_value_
    assert abs(estimate - theirs.log_marginal_likelihood_value_) < 0.05 * y.size
    with pytest.raises(ValueError, match="memory"):
        _ = ours.L_


def test_blocks_honour_bounds_and_fixed_parameters_and_find_the_noise(waves):
    X, y, _ = waves(1000)
    kernel = C(3.0, "fixed") * RBF([1.0] * 3, (0.1, 4.0)) + WhiteKernel()
    with pytest.warns(ConvergenceWarning, match="length_scale ended close to a bound"):
        model = GaussianProcessRegressor(kernel, solver_options=NO_FACTOR).fit(X, y[:, 0])

    found = model.kernel_.get_params()
    assert found["k1__k1__constant_value"] == 3.0
    assert found["k1__k2__length_scale"][2] == pytest.approx(4.0, rel=0.02)
    assert found["k2__noise_level"] == pytest.approx(0.01, rel=0.2)


def test_auto_needs_no_scaling_and_ignores_useless_features(waves):
    X, y, _ = waves(200)
    X = np.column_stack([X * [1e-4, 1e6, 1.0], np.full(len(X), 7.0)])
    model = GaussianProcessRegressor("auto", normalize_y=True).fit(X[:150], y[:150, 0])

    lengths = model.kernel_.k1.k2.length_scale
    assert lengths[2] > 10 * lengths[0] * 1e4
    mean, deviations = model.predict(X[150:], return_std=True)
    assert np.std(mean - y[150:, 0]) < 0.15
    assert 0.7 < np.std((mean - y[150:, 0]) / deviations) < 1.4


def test_a_limit_on_seconds_warns_of_the_learning(waves):
    X, y, _ = waves()
    model = GaussianProcessRegressor("auto", solver_options={"max_seconds": 1e-9})
    with pytest.warns(ConvergenceWarning, match="cut short"):
        model.fit(X, y)


def test_a_stored_kernel_past_the_memory_limit_is_refused(waves):
    X, y, _ = waves(1000)
    model = GaussianProcessRegressor(ExpSineSquared(), solver_options=NO_FACTOR)
    with pytest.raises(ValueError, match=r"ExpSineSquared.* 1000 rows needs .*max_memory"):
        model.fit(X, y)


def test_before_a_fit_it_predicts_from_the_prior():
    mean, deviations = GaussianProcessRegressor(C(4.0) * RBF()).predict([[0], [1]], True)
    assert_array_equal([mean, deviations], [[0, 0], [2, 2]])


@ignore_bounds
def test_it_pickles_refits_and_works_in_a_search(waves):
    X, y, queries = waves()
    pipeline = make_pipeline(StandardScaler(), GaussianProcessRegressor(FAST[0]))
    grid = {"gaussianprocessregressor__kernel__k2__noise_level": [0.1, 1.0]}
    best = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y[:, 0]).best_estimator_

    copy = pickle.loads(pickle.dumps(best))
    assert_array_equal(
        copy.predict(queries, return_std=True), best.predict(queries, return_std=True)
    )
    assert copy.fit(X[:60], y[:60, 0])[-1].L_.shape == (60, 60)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"kernel": "gauss"}, "matern32"),
        ({"kernel": RBF([1.0, 1.0])}, "length_scale"),
        ({"kernel": "auto", "optimizer": None}, "optimizer"),
        ({"optimizer": "adam"}, "optimizer"),
        ({"alpha": -1}, "alpha"),
        ({"alpha": np.ones(3)}, "one per row"),
        ({"n_targets": 3}, "n_targets"),
        ({"n_restarts_optimizer": -1}, "n_restarts_optimizer"),
        ({"normalize_y": "yes"}, "normalize_y"),
        ({"solver_options": {"speed": 1}}, "no option"),
        ({"solver_options": {"max_memory": "1G"}}, "max_memory"),
    ],
)
def test_a_bad_parameter_is_named(waves, params, message):
    X, y, _ = waves()
    with pytest.raises(ValueError, match=message):
        GaussianProcessRegressor(**params).fit(X, y)


def test_the_docstring_example_is_right():
    assert doctest.testmod(sketchmo._gaussian_process) == (0, 4)


@pytest.mark.parametrize("kernel", ["rbf", "linear", "cosine"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_kernel_ridge_deviations_follow_their_formula(regression, kernel, form):
    X, y, queries = regression()
    weights = np.arange(len(X)) % 3
    alphas = [0.1, 2.0, 0.1]
    model = KernelRidge(alphas, kernel=kernel).fit(form(X), y, weights)
    _, found = model.predict(form(queries), return_std=True)

    kept = weights > 0
    k = pairwise_kernels(X[kept], queries, kernel)
    prior = pairwise_kernels(queries, metric=kernel).diagonal()
    for target, alpha in enumerate(alphas):
        A = pairwise_kernels(X[kept], metric=kernel) + np.diag(alpha / weights[kept])
        signal = y[kept, target] @ np.linalg.solve(A, y[kept, target]) / kept.sum()
        variances = prior - np.sum(k * np.linalg.solve(A, k), axis=0) + alpha
        assert_allclose(found[:, target], np.sqrt(signal * variances), rtol=1e-6)
