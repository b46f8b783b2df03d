"""Many features, sparse rows, the linear kernel and indefinite kernels, beside scikit-learn."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn import kernel_ridge
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import sigmoid_kernel

from sketchmo import KernelRidge


def words(rows, seed=0):
    x = sparse.random_array((rows, 3000), density=0.01, rng=seed, format="csr")
    return x, np.random.default_rng(seed).normal(size=(rows, 3))


def assert_close(found, expected, tolerance=1e-6):
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly", "linear", "cosine"])
def test_sparse_rows_agree_with_scikit_learn(kernel):
    x, y = words(300)
    queries, _ = words(20, seed=1)
    settings = {"kernel": kernel, "gamma": 0.05, "alpha": np.array([0.5, 0.1, 0.5])}
    ours = KernelRidge(**settings).fit(x.tocsc(), y)
    theirs = kernel_ridge.KernelRidge(**settings).fit(x.toarray(), y)

    assert sparse.issparse(ours.X_fit_)
    assert_close(ours.dual_coef_, theirs.dual_coef_)
    for rows in (queries, queries.toarray()):
        assert_close(ours.predict(rows), theirs.predict(queries.toarray()))


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_the_largest_index_costs_nothing(kernel):
    near, y = words(200)
    indices = near.indices.astype(np.int64) << 28
    far = sparse.csr_array((near.data, indices, near.indptr), shape=(200, 1 << 40))

    model = KernelRidge(kernel=kernel, gamma=0.05)
    assert_close(model.fit(far, y).predict(far), model.fit(near, y).predict(near), 1e-9)


def test_a_linear_kernel_on_large_unscaled_features_agrees_with_ridge():
    random = np.random.default_rng(0)
    x = random.normal(loc=3, size=(20_000, 6)) * [1e6, 1e4, 100, 1, 1, 0.01]
    y = x @ (1 / x.std(axis=0)) + random.normal(size=20_000)
    weights = random.uniform(0.5, 2, size=20_000)
    ours = KernelRidge(alpha=0.1).fit(x, y, sample_weight=weights)
    theirs = Ridge(0.1, fit_intercept=False, solver="svd").fit(x, y, sample_weight=weights)

    expected = theirs.predict(x)
    assert ours.report_.converged
    assert_close(pickle.loads(pickle.dumps(ours)).predict(x), expected, 1e-7)
    assert_close(ours.dual_coef_, weights * (y - expected) / 0.1)


def test_replaced_dual_coefficients_are_used():
    x, y = words(50)
    model = KernelRidge().fit(x, y)
    before = model.predict(x)
    model.dual_coef_ = 2 * model.dual_coef_
    assert_close(model.predict(x), 2 * before)


def test_a_sigmoid_kernel_is_solved_without_room_for_a_factor():
    random = np.random.default_rng(0)
    x = random.normal(size=(1500, 5))
    y = np.sin(x[:, 0])
    model = KernelRidge(kernel="sigmoid", solver_options={"max_memory": 2 << 20}).fit(x, y)

    assert model.report_.converged
    assert_close(sigmoid_kernel(x) @ model.dual_coef_ + model.dual_coef_, y, 1.1e-8)
