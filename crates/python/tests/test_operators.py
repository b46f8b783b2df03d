"""`solve` on a `LinearOperator`, and with a preconditioner of the caller's."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from sketchmo import solve


def plate(side, wind=0.0):
    line = sparse.diags_array([-1 - wind, 2.0, -1 + wind], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csc_array(sparse.kronsum(line, line))


class Counted(LinearOperator):
    """An operator without `rmatvec`, which counts its products."""

    def __init__(self, apply, size):
        super().__init__(np.float64, (size, size))
        self.apply = apply
        self.calls = 0

    def _matvec(self, x):
        assert x.ndim == 1
        self.calls += 1
        return self.apply(x)


def assert_solved(solution, expected):
    assert solution.report.converged, solution.report
    assert np.linalg.norm(solution.x - expected) <= 1e-6 * np.linalg.norm(expected)


@pytest.mark.parametrize(("wind", "method"), [(0.0, "cg"), (0.3, "gmres")])
def test_a_square_operator_needs_no_transpose_and_is_not_stored(rng, wind, method):
    A = plate(50, wind)
    x = rng.normal(size=2500)
    operator = Counted(A.dot, 2500)
    solution = solve(operator, A @ x)
    assert_solved(solution, x)
    assert solution.report.method == method
    assert operator.calls < 2500


@pytest.mark.parametrize("shape", [(1, 1), (40, 40), (200, 20), (20, 200)])
@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_an_operator_of_any_shape_gets_the_answer_of_its_matrix(rng, shape, ridge):
    A = rng.normal(size=shape)
    b = rng.normal(size=(shape[0], 2))
    stacked = np.vstack([A, np.sqrt(ridge) * np.eye(shape[1])])
    expected = np.linalg.lstsq(stacked, np.vstack([b, np.zeros((shape[1], 2))]))[0]
    assert_solved(solve(aslinearoperator(A), b, ridge=ridge), expected)


@pytest.mark.parametrize("method", ["cg", "lsmr", "direct"])
def test_the_methods_that_need_only_products_run_by_name(rng, method):
    A = plate(8)
    x = rng.normal(size=64)
    solution = solve(aslinearoperator(A), A @ x, method=method, tol=1e-10)
    assert_solved(solution, x)
    assert solution.report.method == method


def test_an_operator_with_penalty_rows_is_not_solved_by_its_residual_alone(rng):
    A = plate(20) + sparse.diags_array(1e10 * (np.arange(400) < 20))
    x = rng.normal(size=400)
    assert_solved(solve(Counted(A.dot, 400), A @ x), x)


@pytest.mark.parametrize("wind", [0.0, 0.3])
@pytest.mark.parametrize("name", ["M", "preconditioner"])
def test_an_exact_preconditioner_leaves_few_products(rng, wind, name):
    A = plate(50, wind)
    x = rng.normal(size=2500)
    operator = Counted(A.dot, 2500)
    assert_solved(solve(operator, A @ x, **{name: Counted(splu(A).solve, 2500)}), x)
    assert operator.calls < 50


def test_a_stored_matrix_takes_an_operator_a_matrix_or_a_function_as_preconditioner(rng):
    A = plate(12, 0.3)
    x = rng.normal(size=144)
    inverse = Counted(splu(A).solve, 144)
    for M in (inverse, sparse.diags_array(1 / A.diagonal()), splu(A).solve):
        for matrix in (A, A.toarray()):
            solution = solve(matrix, A @ x, M=M)
            assert_solved(solution, x)
            assert solution.report.method == "gmres"
    assert inverse.calls > 0


def test_a_useless_preconditioner_cannot_make_a_wrong_answer_pass(rng):
    A = plate(12)
    x = rng.normal(size=144)
    blind = sparse.diags_array(1.0 * (np.arange(144) % 2))
    assert_solved(solve(A, A @ x, M=blind), x)


class FailureError(Exception):
    pass


@pytest.mark.parametrize("error", [FailureError("mine"), KeyboardInterrupt()])
@pytest.mark.parametrize("good_calls", [0, 20])
@pytest.mark.parametrize("place", ["A", "M"])
def test_what_an_operator_raises_comes_back_as_itself(error, good_calls, place):
    A = plate(30)

    def apply(x):
        assert threading.current_thread() is threading.main_thread()
        if failing.calls > good_calls:
            raise error
        return A @ x if place == "A" else x

    failing = Counted(apply, 900)
    with pytest.raises(type(error)) as caught:
        solve(**{"A": A, place: failing}, b=np.ones(900))
    assert caught.value is error
    assert failing.calls == good_calls + 1


def test_a_callback_that_stops_the_run_leaves_a_true_report():
    A = plate(30)
    b = np.ones(900)
    operator = Counted(A.dot, 900)
    x, report = solve(operator, b, callback=lambda _: operator.calls > 80)
    assert report.stop == "interrupted"
    assert_allclose(report.relative_residual, np.linalg.norm(b - A @ x) / 30, rtol=1e-6)


def only_matvec(apply, shape=(3, 3)):
    return LinearOperator(shape, matvec=apply, dtype=np.float64)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": only_matvec(lambda x: x * np.nan)}, "NaN"),
        ({"A": only_matvec(lambda x: x * 1j)}, "real"),
        ({"A": only_matvec(lambda x: np.ones(3), (3, 2))}, "rmatvec"),
        ({"ridge": 1.0}, "rmatvec"),
        ({"method": "lsmr"}, "rmatvec"),
        ({"method": "kaczmarz"}, "only products"),
        ({"block_size": 2}, "only products"),
        ({"A": only_matvec(np.cumsum), "method": "cg"}, "symmetric"),
        ({"M": np.eye(2)}, "shape"),
        ({"M": "ilu"}, "LinearOperator"),
        ({"M": np.eye(3), "preconditioner": np.eye(3)}, "only one"),
        ({"A": np.ones((3, 2)), "M": np.eye(2)}, "square"),
    ],
)
def test_an_unfit_operator_is_refused_with_the_reason(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"A": only_matvec(lambda x: 2 * x), "b": np.ones(3), **arguments})
