"""Solving a general linear system."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

from numpy.typing import ArrayLike

from . import _core
from ._inputs import Floats, columns, floats, matrix, number, whole
from ._operators import Operator, is_operator
from ._options import SolverOptions
from ._report import Progress, Report, Solution, warn_if_short
from ._worker import Ask, Worker


def solve(
    A: Any,
    b: ArrayLike,
    *,
    ridge: float = 0.0,
    x0: ArrayLike | None = None,
    M: Any = None,
    preconditioner: Any = None,
    tol: float = 1e-6,
    seed: int = 0,
    threads: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    callback_interval: float = 0.0,
    **options: Unpack[SolverOptions],
) -> Solution:
    """Solve Ax = b: exactly if A is square, by least squares if tall, with least norm if wide.

    Parameters
    ----------
    A : array-like, SciPy sparse matrix or LinearOperator of shape (m, n)
        A float64 array in C or Fortran order is read in place; do not write to it meanwhile. An
        operator is called on the caller's thread, and what it raises propagates. It needs
        `rmatvec` unless it is square and there is no ridge.
    b : array-like of shape (m,) or (m, k)
        One right-hand side, or one in each column.
    ridge : float, default=0
        If positive, minimise ‖Ax − b‖² + ridge·‖x‖².
    x0 : array-like of shape (n,) or (n, k), optional
        The starting point. Of many solutions, the one nearest to it is found.
    M : LinearOperator, matrix or callable, optional
        A preconditioner for a square A: roughly its inverse, as in SciPy's iterative solvers.
    preconditioner
        Another name for `M`.
    tol : float, default=1e-6
        The largest relative residual to accept.
    seed : int, default=0
        The seed of all draws.
    threads : int, optional
        By default RAYON_NUM_THREADS, or else OMP_NUM_THREADS, or else all cores.
    callback : callable, optional
        Gets a `Progress` during set-up and after each iteration, on the caller's thread. A true
        result stops the run, and an exception propagates.
    callback_interval : float, default=0
        The least seconds between calls of `callback`.
    **options
        The method, its settings and the budgets: see `SolverOptions`.

    Returns
    -------
    Solution
        `x`, of shape (n,) or (n, k), and `report`.

    Raises
    ------
    ValueError
        If an array or an option is unfit, or the method needs more than `max_memory`.

    Warns
    -----
    sklearn.exceptions.ConvergenceWarning
        If the run stops short of `tol`, unless `callback` stopped it. `x` is then the best iterate.

    Examples
    --------
    >>> x, report = solve([[2, 1], [0, 4]], [4, 8])
    >>> x.round(6), report.converged
    (array([1., 2.]), True)
    """
    a = Operator.matrix("A", A) if is_operator(A) else matrix("A", A)
    inverse = _preconditioner(M, preconditioner, a.shape)
    rhs = floats("b", b, (1, 2))
    start = None if x0 is None else columns(floats("x0", x0, (1, 2)))
    ridge = number("ridge", ridge, 0)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback is {callback!r}, but it must be callable")

    def observe(progress: Progress) -> object:
        shaped = replace(progress, x=progress.x[:, 0]) if rhs.ndim == 1 else progress
        return callback is not None and callback(shaped)

    worker = Worker(
        threads=None if threads is None else whole("threads", threads, 1),
        callback=None if callback is None else observe,
        interval=number("callback_interval", callback_interval, 0),
    )
    settings = {**options, "tol": tol, "seed": seed}

    def job(call: _core.Call, ask: Ask) -> tuple[Floats, dict[str, Any]]:
        given = a.products(ask) if isinstance(a, Operator) else a
        rough = None if inverse is None else inverse.products(ask)
        return _core.solve(call, given, columns(rhs), start, ridge, settings, rough)

    x, fields = worker.serve(job)
    report = Report(**fields)
    warn_if_short(report, "method='auto', a ridge or a larger tol")
    return Solution(x[:, 0] if rhs.ndim == 1 else x, report)


def _preconditioner(short: Any, long: Any, shape: tuple[int, ...]) -> Operator | None:
    """The preconditioner that was given under either of its names."""
    if short is not None and long is not None:
        raise ValueError("M and preconditioner are one argument; give only one of them")
    if short is not None:
        return Operator.preconditioner("M", short, shape)
    return None if long is None else Operator.preconditioner("preconditioner", long, shape)
