"""Kept factorisations, error estimates, and the warnings about doubtful answers."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import LinAlgWarning

import sketchmo

rng = np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(300, 300), (2000, 40), (40, 2000)])
@pytest.mark.parametrize("store", [np.array, np.asfortranarray, sparse.csr_array])
def test_a_factorisation_outlives_changes_to_the_matrix(shape, store):
    dense = rng.normal(size=shape)
    a = store(dense.copy())
    factors = sketchmo.Factorization(a, tol=1e-10)
    a *= 0
    assert factors.report.converged

    for b in rng.normal(size=shape[0]), rng.normal(size=(shape[0], 3)):
        x, report = factors.solve(b)
        assert report.converged and report.error_estimate <= 1e-10
        np.testing.assert_allclose(x, np.linalg.lstsq(dense, b)[0], atol=1e-8)


def test_a_factorisation_refuses_bad_input():
    with pytest.raises(ValueError, match="auto"):
        sketchmo.Factorization(np.eye(3), method="cg")
    with pytest.raises(ValueError, match="finite"):
        sketchmo.Factorization([[1.0, np.nan], [0.0, 1.0]])
    with pytest.raises(ValueError, match="right-hand side"):
        sketchmo.Factorization(np.eye(3)).solve(np.ones(4))


def test_unix_times_beside_indicators_are_right_by_default_and_doubted_by_lsmr():
    groups = np.eye(50)[np.arange(500) % 50]
    seconds = rng.uniform(0, 3e4, 500)
    b = 0.01 * seconds + groups @ rng.normal(size=50) + 0.1 * rng.normal(size=500)
    expected = np.linalg.lstsq(np.c_[seconds, groups], b)[0]
    expected[1:] -= 1.7e9 * expected[0]
    a = np.c_[1.7e9 + seconds, groups]

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        x, report = sketchmo.solve(a, b)
    assert report.converged and report.error_estimate <= 1e-6
    np.testing.assert_allclose(x, expected, rtol=1e-5)

    with pytest.warns(LinAlgWarning, match="x may be wrong"):
        x, report = sketchmo.solve(a, b, method="lsmr", tol=1e-4)
    assert report.converged and report.error_estimate is None
    assert np.linalg.norm(x - expected) > 0.5 * np.linalg.norm(expected)
