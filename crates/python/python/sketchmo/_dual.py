"""The dual system of kernel ridge regression, (K + alpha/weights)·w = y, and its predictions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from . import _core
from ._inputs import Floats, matrix
from ._kernels import Kernel, strips
from ._linear import FeatureWeights
from ._report import Report, combined
from ._worker import Worker

# Least squares hold several n × n matrices, and take a pivoted factorisation.
_MOST_ROWS_FOR_LEAST_SQUARES = 5000
# Stands for alpha/weight where a tiny weight makes that overflow.
_LARGEST_SHIFT = 1e300
# The stops that a singular matrix causes.
_FAILURES = ("stagnated", "diverged", "breakdown")


@dataclass(frozen=True)
class Solved:
    """The dual coefficients of some targets, and their feature weights if the kernel is linear."""

    coefficients: Floats
    report: Report
    feature_weights: FeatureWeights | None = None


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

    def solve(self, targets: Floats, alphas: Floats) -> Solved:
        """The coefficients, 0 in rows of weight 0. Targets of equal alpha share a solve."""
        distinct = np.unique(alphas)
        if len(distinct) == 1 and self.kept.all():
            return self._solve_together(targets, float(distinct[0]))

        groups = [np.flatnonzero(alphas == alpha) for alpha in distinct]
        parts = [self._solve_together(targets[:, own], float(alphas[own[0]])) for own in groups]
        order = np.argsort(np.concatenate(groups))

        coefficients = np.zeros(targets.shape)
        coefficients[self.kept] = np.hstack([part.coefficients for part in parts])[:, order]
        solved = Solved(coefficients, combined([part.report for part in parts]))

        linear = [part.feature_weights for part in parts if part.feature_weights is not None]
        if len(linear) < len(parts):
            return solved
        values = np.hstack([weights.values for weights in linear])[:, order]
        return replace(solved, feature_weights=replace(linear[0], values=values))

    def _solve_together(self, targets: Floats, alpha: float) -> Solved:
        solve = self._matrix_free if self.kernel.is_matrix_free else self._from_matrix
        solved = solve(targets, alpha)
        is_singular = alpha == 0 and solved.report.stop in _FAILURES
        return self._least_squares(targets, solved) if is_singular else solved

    @cached_property
    def _stored(self) -> Floats:
        return self.kernel.matrix(self.points, self.kept)

    def _matrix_free(self, targets: Floats, alpha: float) -> Solved:
        width = self.points.shape[1]
        job = partial(
            _core.fit,
            kernel=self.kernel.parts(width),
            x=matrix("X", self.kernel.mapped(self.points)),
            y=targets,
            weights=None if (self.weights == 1).all() else self.weights,
            ridge=alpha,
            options=dict(self.options),
        )
        (solution, fields), linear = self.worker.run(job)
        weights = None if linear is None else FeatureWeights.of(*linear, width)
        return Solved(solution, Report(**fields), weights)

    def _from_matrix(self, targets: Floats, alpha: float) -> Solved:
        with np.errstate(over="ignore"):
            shifts = np.minimum(alpha / self.weights[self.kept], _LARGEST_SHIFT)
        job = partial(
            _core.solve_regularised,
            k=self._stored,
            shifts=shifts,
            b=targets[self.kept],
            options=dict(self.options),
        )
        solution, fields = self.worker.run(job)
        return Solved(solution, Report(**fields))

    def _least_squares(self, targets: Floats, best: Solved) -> Solved:
        """scikit-learn's answer for a singular K: weighted least squares, of least norm."""
        method_is_named = self.options.get("method") not in (None, "auto")
        is_too_large = len(best.coefficients) > _MOST_ROWS_FOR_LEAST_SQUARES
        if method_is_named or is_too_large or self.kernel.gamma_per_feature:
            return best

        # With R the roots of the weights: minimise ‖RKR·u − Ry‖, and take w = Ru.
        # A row of zeros makes the system tall, so that it is judged as least squares.
        roots = np.sqrt(self.weights[self.kept])[:, np.newaxis]
        one_more_row = [(0, 1), (0, 0)]
        a = np.pad(roots * self._stored * roots.T, one_more_row)
        b = np.pad(roots * targets[self.kept], one_more_row)

        options = {**self.options, "method": "direct"}
        job = partial(_core.solve, a=a, b=b, x0=None, ridge=0, options=options, preconditioner=None)
        solution, fields = self.worker.run(job)

        second = Report(**fields)
        note = "the kernel matrix is singular, so least squares took over"
        report = replace(
            second,
            passes=best.report.passes + second.passes,
            seconds=best.report.seconds + second.seconds,
            notes=(note, *second.notes),
        )
        return Solved(roots * solution, report)


def predict(
    kernel: Kernel,
    points: Any,
    coefficients: Floats,
    queries: Any,
    worker: Worker,
    full_product: bool = False,
) -> Floats:
    """K(queries, points)·coefficients, without the whole of that matrix."""
    size, features = points.shape
    count = queries.shape[0]
    if not kernel.is_matrix_free:
        blocks = (kernel.between(queries[rows], points) for rows in strips(count, size))
        return np.vstack([block @ coefficients for block in blocks])

    job = partial(
        _core.predict,
        kernel=kernel.parts(features),
        points=matrix("X_fit_", kernel.mapped(points)),
        coefficients=coefficients,
        queries=matrix("X", kernel.mapped(queries)),
        full_product=full_product,
    )
    return worker.run(job)
