"""What a run tells its caller, on the way and at the end."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from scipy.linalg import LinAlgWarning
from sklearn.exceptions import ConvergenceWarning

from ._inputs import Floats

# How a note begins that doubts a converged answer.
DOUBT = "x may be wrong"


@dataclass(frozen=True, kw_only=True)
class Report:
    """The account of a finished run, with the fields of the command line's JSON.

    Attributes
    ----------
    stop : str
        Why the run ended.
    method, sampler, block_size, batch_size, beta, rank
        The method that gave the solution, and its settings at the end.
    iterations, rows_sampled, passes, seconds
        The work done. A pass touches as many entries as the matrix has.
    relative_residual : float
        ‖b − Ax‖/‖b‖ of the returned solution, recomputed in float64: the largest over the columns.
    residual_check : {"exact", "sampled"}
        "sampled" where a hierarchical product and a sample of exact rows gave that residual.
    normal_residual : float or None
        For least squares that leave a residual above the tolerance: the largest cosine between it
        and a column of A. The tolerance then applies to this.
    error_estimate : float or None
        The estimate of ‖x − x*‖/‖x‖, the largest over the columns, if the method has one.
    threads, backend, seed
        What the run used.
    notes : tuple of str
        Every fallback that was taken, and for a run that did not converge, the likely cause.
    """

    stop: Literal["converged", "budget_spent", "stagnated", "diverged", "breakdown", "interrupted"]
    method: str
    sampler: str | None
    block_size: int
    batch_size: int
    beta: float | None
    rank: int | None
    iterations: int
    rows_sampled: int
    passes: float
    relative_residual: float
    residual_check: Literal["exact", "sampled"] = "exact"
    normal_residual: float | None
    seconds: float
    threads: int
    backend: str
    seed: int
    notes: tuple[str, ...]
    error_estimate: float | None = None

    @property
    def converged(self) -> bool:
        """Whether the solution meets the tolerance."""
        return self.stop == "converged"

    def __str__(self) -> str:
        summary = (
            f"{self.method} stopped ({self.stop}) at a relative residual of "
            f"{self.relative_residual:.1e}, after {self.passes:.1f} passes and {self.seconds:.2f} s"
        )
        return "; ".join([summary, *self.notes])


@dataclass(frozen=True, kw_only=True, eq=False)
class Progress:
    """What a callback sees during set-up and after each iteration.

    Attributes
    ----------
    iterations, rows_sampled, passes, seconds
        The work so far.
    residual : float
        The latest value or estimate of what the tolerance applies to.
    measured : bool
        Whether `residual` was measured at this iteration.
    x : ndarray
        A copy of the iterate, in the shape of the solution.
    """

    iterations: int
    rows_sampled: int
    passes: float
    seconds: float
    residual: float
    measured: bool
    x: Floats


class Solution(NamedTuple):
    """The best iterate of a run, and its report."""

    x: Floats
    report: Report


def combined(reports: Sequence[Report]) -> Report:
    """The report of the worst run, with the work and the notes of all."""
    return replace(
        max(reports, key=lambda report: (not report.converged, report.relative_residual)),
        iterations=sum(report.iterations for report in reports),
        rows_sampled=sum(report.rows_sampled for report in reports),
        passes=sum(report.passes for report in reports),
        seconds=sum(report.seconds for report in reports),
        notes=tuple(dict.fromkeys(note for report in reports for note in report.notes)),
    )


def warn_if_short(report: Report, cure: str) -> None:
    """Warns the caller's caller of a doubtful answer, or of a run that stopped short unasked."""
    for doubt in (note for note in report.notes if note.startswith(DOUBT)):
        warnings.warn(doubt, LinAlgWarning, stacklevel=3)
    if report.stop in ("converged", "interrupted"):
        return

    if report.stop == "budget_spent":
        cure = "a larger budget or tol"
    message = f"{report}. The best iterate was kept; try {cure}."
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
