"""A factorisation that is kept for later right-hand sides."""

from typing import Any, Unpack

from numpy.typing import ArrayLike

from . import _core
from ._inputs import columns, floats, matrix, number, whole
from ._options import SolverOptions
from ._report import Report, Solution, warn_if_short
from ._worker import Worker


class Factorization:
    """A matrix with the factorisation or preconditioner that `solve` would choose for it.

    Each later right-hand side costs a few passes over the matrix, and gets the same checks and the
    same report as from `solve`. Several threads may solve at once.

    Parameters
    ----------
    A : array-like or SciPy sparse matrix of shape (m, n)
        It is copied.
    ridge, tol, seed, threads, **options
        As for `solve`, but the method must be "auto". The budgets apply anew to each call.

    Attributes
    ----------
    report : Report
        That of a trial solve: the method, the time that factoring took, and whether it works.

    Examples
    --------
    >>> factors = Factorization([[2, 1], [0, 4]])
    >>> factors.solve([4, 8]).x, factors.solve([3, 4]).x
    (array([1., 2.]), array([1., 1.]))
    """

    def __init__(
        self,
        A: Any,
        *,
        ridge: float = 0.0,
        tol: float = 1e-6,
        seed: int = 0,
        threads: int | None = None,
        **options: Unpack[SolverOptions],
    ) -> None:
        a = matrix("A", A)
        ridge = number("ridge", ridge, 0)
        settings = {**options, "tol": tol, "seed": seed}

        self._threads = None if threads is None else whole("threads", threads, 1)
        worker = Worker(threads=self._threads)
        self._factors = worker.run(lambda call: _core.Factors(call, a, ridge, settings))
        self.report = Report(**self._factors.report())

    def solve(self, b: ArrayLike) -> Solution:
        """Solve for `b`, of shape (m,) or (m, k). It returns, raises and warns as `solve` does."""
        rhs = floats("b", b, (1, 2))
        worker = Worker(threads=self._threads)
        x, fields = worker.run(lambda call: self._factors.solve(call, columns(rhs)))

        report = Report(**fields)
        warn_if_short(report, "a ridge or a larger tol")
        return Solution(x[:, 0] if rhs.ndim == 1 else x, report)
