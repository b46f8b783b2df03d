"""`solve` against direct solutions."""

import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from sketchmo import SAMPLERS, SolverOptions, solve

METHODS = "auto cd chained-cd kaczmarz extended-kaczmarz sketch-project sgd cdpp cg lsmr direct"


@pytest.fixture
def definite(rng):
    factor = rng.normal(size=(40, 200))
    return factor @ factor.T / 200 + np.eye(40), rng.normal(size=40)


def unaligned(A):
    copy = np.zeros(A.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(A.shape)
    copy[:] = A
    return copy


def read_only(A):
    return np.broadcast_to(A, A.shape)


@pytest.mark.parametrize("method", METHODS.split())
def test_every_method_solves_a_definite_system(definite, method):
    A, b = definite
    x, report = solve(A, b, method=method, tol=1e-10)
    assert_allclose(x, np.linalg.solve(A, b), atol=1e-8, strict=True)
    residual = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
    assert report.relative_residual == pytest.approx(residual, abs=1e-14)


@pytest.mark.parametrize("shape", [(30, 30), (50, 8), (8, 50), (1, 1)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_any_shape_gets_the_pseudoinverse(rng, shape, form):
    A = rng.normal(size=shape)
    b = rng.normal(size=(shape[0], 2))
    assert_allclose(solve(form(A), b, tol=1e-10).x, np.linalg.pinv(A) @ b, atol=1e-8, strict=True)


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        unaligned,
        read_only,
        lambda A: A.astype(np.float32),
        lambda A: A.astype(np.int16),
        lambda A: A.astype(">f8"),
        lambda A: A[::-1].copy()[::-1],
        lambda A: np.repeat(A, 2, axis=1)[:, ::2],
        lambda A: sparse.csr_matrix(A.astype(int)),
        sparse.csc_array,
        sparse.coo_matrix,
        sparse.lil_array,
        sparse.dia_array,
    ],
)
def test_every_layout_gives_the_same_solution(form):
    A = np.array([[2.0, 1, 0], [0, 4, 1], [3, 0, 5]])
    assert_allclose(solve(form(A), A @ [1, 2, 3]).x, [1, 2, 3])


@pytest.mark.parametrize("order", "CF")
def test_a_contiguous_matrix_is_not_copied(rng, order):
    A = np.asarray(rng.normal(size=(2000, 100)), order=order)
    b = A.sum(axis=1)
    tracemalloc.start()
    x = solve(A, b, method="lsmr").x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 10
    assert_allclose(x, 1, atol=1e-4)


def test_a_ridge_solves_the_shifted_normal_equations(rng):
    A = rng.normal(size=(30, 10))
    b = rng.normal(size=30)
    expected = np.linalg.solve(A.T @ A + 2 * np.eye(10), A.T @ b)
    assert_allclose(solve(A, b, ridge=2, tol=1e-10).x, expected, atol=1e-8)


def test_starting_at_the_solution_takes_no_iteration(definite):
    A, b = definite
    assert solve(A, b, method="cg", x0=np.linalg.solve(A, b)).report.iterations == 0


def test_the_report_echoes_the_options(definite):
    options = dict(method="cd", sampler="uniform", block_size=4, batch_size=8, seed=5, threads=3)
    report = solve(*definite, momentum="nag", beta="simple", **options).report
    assert {name: getattr(report, name) for name in options} == options
    assert report.beta == 1 - 1 / 8


def test_an_unknown_sampler_gets_the_list_of_known_ones(definite):
    assert "uniform" in SAMPLERS
    with pytest.raises(ValueError, match=", ".join(SAMPLERS)):
        solve(*definite, sampler="lucky")


def test_every_declared_option_is_known_and_may_be_none(definite):
    unset = dict.fromkeys(SolverOptions.__annotations__)
    assert_array_equal(solve(*definite, **unset).x, solve(*definite).x)


def test_a_spent_budget_warns(definite):
    with pytest.warns(ConvergenceWarning, match="budget"):
        report = solve(*definite, method="cg", max_iterations=1).report
    assert (report.stop, report.iterations) == ("budget_spent", 1)


def test_the_callback_sees_each_iterate_on_the_callers_thread(definite):
    seen = []
    threads = set()

    def callback(progress):
        seen.append(progress)
        threads.add(threading.current_thread())

    x, report = solve(*definite, method="cg", callback=callback)
    assert {progress.iterations for progress in seen} == set(range(report.iterations + 1))
    assert_allclose(seen[-1].x, x, strict=True)
    assert threads == {threading.current_thread()}


def test_a_long_interval_leaves_one_call(definite):
    seen = []
    solve(*definite, method="cg", callback=seen.append, callback_interval=1e6)
    assert len(seen) == 1


def test_a_true_result_from_the_callback_stops_the_run(definite):
    report = solve(*definite, method="cg", callback=lambda now: now.iterations == 2).report
    assert (report.stop, report.iterations) == ("interrupted", 2)


def test_an_exception_in_the_callback_propagates(definite):
    with pytest.raises(ZeroDivisionError):
        solve(*definite, callback=lambda _: 1 / 0)


def with_index_out_of_range():
    A = sparse.csr_array(np.eye(2))
    A.indices[1] = 7
    return A


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, np.nan], [0, 1]]}, r"\[0, 1\] is NaN"),
        ({"A": sparse.csr_array([[1, np.inf], [0, 1]])}, r"\[0, 1\] is inf"),
        ({"A": with_index_out_of_range()}, "inside"),
        ({"A": np.eye(2) * 1j}, "real"),
        ({"A": sparse.csr_array(np.eye(2) * 1j)}, "real"),
        ({"A": aslinearoperator(np.eye(2) * 1j)}, "real"),
        ({"A": np.ma.masked_equal(np.eye(2), 0)}, "masked"),
        ({"A": [["a", "b"], ["c", "d"]]}, "real"),
        ({"A": [[1, 2], [3]]}, "real"),
        ({"A": [1, 2]}, "dimensions"),
        ({"A": np.empty((2, 0))}, "at least 1"),
        ({"A": [[1, 2], [0, 1]], "method": "cg"}, "symmetric"),
        ({"b": [1, 2, 3]}, "rows"),
        ({"b": [1, np.nan]}, "NaN"),
        ({"b": np.empty((2, 0))}, "at least 1"),
        ({"x0": [1]}, "starting point"),
        ({"ridge": -1}, "ridge"),
        ({"tol": "small"}, "tol"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"callback": 3}, "callable"),
        ({"method": "newton"}, "kaczmarz"),
        ({"block_size": 0}, "block size"),
        ({"block_size": -1}, "block_size"),
        ({"batch_size": 2.5}, "batch_size"),
        ({"beta": 1.5}, "beta"),
        ({"precision": "half"}, "single or double"),
        ({"backend": "cuda"}, "backend"),
        ({"max_memory": 1}, "memory"),
        ({"blocksize": 2}, "no option"),
    ],
)
def test_bad_input_is_a_value_error_that_names_it(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"A": np.eye(2), "b": [1, 2], **arguments})
