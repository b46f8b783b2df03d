"""The dual system of kernel ridge regression, (K + alpha/weights)·w = y, and its predictions."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from . import _core
from ._inputs import Floats, floats
from ._kernels import Kernel, strips
from ._report import Report, combined
from ._worker import Worker

# Least squares hold several n × n matrices, and take a pivoted factorisation.
_MOST_ROWS_FOR_LEAST_SQUARES = 5000
# Stands for alpha/weight where a tiny weight makes that overflow.
_LARGEST_SHIFT = 1e300
# The stops that a singular matrix causes.
_FAILURES = ("stagnated", "diverged", "breakdown")


class Dual:
    """The system of some training rows, ready for any targets and alphas."""

    def __init__(
        self,
        kernel: Kernel,
        points: Any,
        weights: Floats,
        worker: Worker,
        options: Mapping[str, object],
    ) -> None:
        self.kernel = kernel
        self.points = points
        self.weights = weights
        self.worker = worker
        self.options = options
        self.kept = weights > 0

    def solve(self, targets: Floats, alphas: Floats) -> tuple[Floats, Report]:
        """The coefficients, 0 in rows of weight 0. Targets of equal alpha share a solve."""
        coefficients = np.zeros(targets.shape)
        reports = []
        for alpha in np.unique(alphas):
            group = alphas == alpha
            solution, report = self._regularised(targets[:, group], float(alpha))
            if alpha == 0 and report.stop in _FAILURES:
                solution, report = self._least_squares(targets[:, group], solution, report)

            coefficients[np.ix_(self.kept, group)] = solution
            reports.append(report)
        return coefficients, combined(reports)

    @cached_property
    def _stored(self) -> Floats:
        return self.kernel.matrix(self.points, self.kept)

    def _regularised(self, targets: Floats, alpha: float) -> tuple[Floats, Report]:
        if self.kernel.is_matrix_free(self.points):
            job = partial(
                _core.fit,
                kernel=self.kernel.parts(self.points.shape[1]),
                x=floats("X", self.points, (2,)),
                y=targets,
                weights=self.weights,
                ridge=alpha,
            )
        else:
            with np.errstate(over="ignore"):
                shifts = np.minimum(alpha / self.weights[self.kept], _LARGEST_SHIFT)
            b = targets[self.kept]
            job = partial(_core.solve_regularised, k=self._stored, shifts=shifts, b=b)

        solution, fields = self.worker.run(lambda call: job(call, options=dict(self.options)))
        return solution, Report(**fields)

    def _least_squares(self, targets: Floats, best: Floats, first: Report) -> tuple[Floats, Report]:
        """scikit-learn's answer for a singular K: weighted least squares, of least norm."""
        method_is_named = self.options.get("method") not in (None, "auto")
        is_too_large = len(best) > _MOST_ROWS_FOR_LEAST_SQUARES
        if method_is_named or is_too_large or self.kernel.gamma_per_feature:
            return best, first

        # With R the roots of the weights: minimise ‖RKR·u − Ry‖, and take w = Ru.
        # A row of zeros makes the system tall, so that it is judged as least squares.
        roots = np.sqrt(self.weights[self.kept])[:, np.newaxis]
        one_more_row = [(0, 1), (0, 0)]
        a = np.pad(roots * self._stored * roots.T, one_more_row)
        b = np.pad(roots * targets[self.kept], one_more_row)

        options = {**self.options, "method": "direct"}
        solution, fields = self.worker.run(lambda call: _core.solve(call, a, b, None, 0, options))

        second = Report(**fields)
        note = "the kernel matrix is singular, so least squares took over"
        return roots * solution, replace(
            second,
            passes=first.passes + second.passes,
            seconds=first.seconds + second.seconds,
            notes=(note, *second.notes),
        )


def predict(
    kernel: Kernel, points: Any, coefficients: Floats, queries: Any, worker: Worker
) -> Floats:
    """K(queries, points)·coefficients, without the whole of that matrix."""
    size, features = points.shape
    count = queries.shape[0]
    if not kernel.is_matrix_free(points):
        blocks = (kernel.between(queries[rows], points) for rows in strips(count, size))
        return np.vstack([block @ coefficients for block in blocks])

    job = partial(
        _core.predict,
        kernel=kernel.parts(features),
        points=floats("X_fit_", points, (2,)),
        coefficients=coefficients,
    )

    # Sparse rows are made dense a strip at a time.
    pieces = strips(count, features) if sparse.issparse(queries) else [slice(None)]
    dense = (floats("X", queries[rows], (2,)) for rows in pieces)
    return np.vstack([worker.run(partial(job, queries=piece)) for piece in dense])
