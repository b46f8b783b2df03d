"""Predictive deviations: from the compiled bounds, or from a Cholesky factor."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from sklearn.exceptions import ConvergenceWarning

from . import _core
from ._inputs import Floats, floats
from ._kernels import Kernel, KernelParts, strips
from ._worker import Worker

# The limit on a stored matrix and its factor, unless `max_memory` sets one.
_DEFAULT_MEMORY = 4 << 30
# Sparse rows of more features than this are not made dense for their deviations.
_WIDEST_SPARSE_ROWS = 4096
# The least shift of a stored matrix, as a share of its diagonal. More only widens a deviation.
_LEAST_SHIFT = 1e-11
# The queries in a block whose diagonal gives their prior variances.
_DIAGONAL_BLOCK = 64


class Posterior(NamedTuple):
    """A kernel ridge model with its noise, as the compiled module takes it."""

    kernel: KernelParts
    points: Floats
    coefficients: Floats
    ridge: float
    weights: list[float]
    # None takes their most likely values.
    signal_deviations: list[float] | None
    # The noise of a new observation, over the signal variance.
    new_noise: float


def memory_limit(options: Mapping[str, Any]) -> int:
    """The bytes that stored matrices may take."""
    given = options.get("max_memory")
    limit = _DEFAULT_MEMORY if given is None else int(given)
    available = _core.available_memory()
    return limit if available is None else min(limit, available)


def require_memory(what: str, needed: float, options: Mapping[str, Any], cure: str = "") -> None:
    """Raises ValueError if `needed` bytes are more than the limit."""
    limit = memory_limit(options)
    if needed <= limit:
        return

    is_machine_short = limit < (options.get("max_memory") or _DEFAULT_MEMORY)
    advice = "free some memory" if is_machine_short else "raise max_memory in solver_options"
    raise ValueError(
        f"{what} needs {needed / 2**20:.1f} MiB of memory, but the limit is "
        f"{limit / 2**20:.1f} MiB; {advice}{cure}"
    )


def bounded(
    posterior: Posterior, queries: Floats, worker: Worker, options: Mapping[str, object]
) -> Floats:
    """A deviation for each query and target, with a warning if they may be too wide."""
    deviations, notes = worker.run(
        lambda call: _core.deviations(call, posterior, queries, dict(options))
    )
    for note in notes:
        warnings.warn(note, ConvergenceWarning, stacklevel=4)
    return deviations


def explained(lower: Floats, between: Callable[[Any], Floats], queries: Any) -> Floats:
    """‖L⁻¹k‖² for each query, where `between` gives the kernel of queries with training rows."""
    parts = []
    for rows in strips(np.shape(queries)[0], len(lower)):
        k = between(queries[rows]).T
        whitened = linalg.solve_triangular(lower, k, lower=True, check_finite=False)
        parts.append(np.einsum("ij,ij->j", whitened, whitened))
    return np.concatenate(parts)


@dataclass(frozen=True)
class RidgeModel:
    """A fitted `KernelRidge`, read as a Gaussian process with the most likely signal variance."""

    kernel: Kernel
    points: Any
    weights: Floats
    worker: Worker
    options: Mapping[str, object]

    def deviations(self, coefficients: Floats, alphas: Floats, queries: Any) -> Floats:
        """The deviation of a new observation. Targets of equal alpha share the work."""
        if self.kernel.is_precomputed:
            reason = "a precomputed kernel lacks the kernel of each new row with itself"
            raise ValueError(f"return_std is not available: {reason}")

        is_wide = sparse.issparse(self.points) and self.points.shape[1] > _WIDEST_SPARSE_ROWS
        is_stored = is_wide and not self.kernel.gamma_per_feature
        is_stored = is_stored or not self.kernel.is_matrix_free
        method = self._stored if is_stored else self._matrix_free

        deviations = np.empty((queries.shape[0], len(alphas)))
        for alpha in np.unique(alphas):
            group = alphas == alpha
            w = coefficients[np.ix_(self.weights > 0, group)]
            deviations[:, group] = method(w, float(alpha), queries)
        return deviations

    def _matrix_free(self, w: Floats, alpha: float, queries: Any) -> Floats:
        kept = self.weights > 0
        posterior = Posterior(
            kernel=self.kernel.parts(self.points.shape[1]),
            points=floats("X_fit_", self.kernel.mapped(self.points[kept]), (2,)),
            coefficients=w,
            ridge=alpha,
            weights=self.weights[kept].tolist(),
            signal_deviations=None,
            new_noise=alpha,
        )
        mapped = floats("X", self.kernel.mapped(queries), (2,))
        return bounded(posterior, mapped, self.worker, self.options)

    def _stored(self, w: Floats, alpha: float, queries: Any) -> Floats:
        kept = self.weights > 0
        require_memory("return_std with a stored kernel matrix", 8 * len(w) ** 2, self.options)
        a = self.kernel.matrix(self.points, kept)
        shifts = np.maximum(alpha / self.weights[kept], _LEAST_SHIFT * np.abs(a.diagonal()))
        a[np.diag_indices_from(a)] += shifts

        # σ² = yᵀw/n, where y = Aw.
        signal_variances = np.einsum("ij,ij->j", w, a @ w) / len(w)
        try:
            lower = linalg.cholesky(a.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError as error:
            reason = "the kernel matrix plus alpha is not positive definite"
            raise ValueError(f"return_std is not available: {reason}") from error

        points = self.points[kept]
        starts = range(0, queries.shape[0], _DIAGONAL_BLOCK)
        pieces = (slice(start, start + _DIAGONAL_BLOCK) for start in starts)
        prior = [self.kernel.between(queries[rows], None).diagonal() for rows in pieces]
        by_data = explained(lower, lambda rows: self.kernel.between(rows, points), queries)
        variances = np.maximum(np.concatenate(prior) - by_data, 0) + alpha
        deviations: Floats = np.sqrt(np.outer(variances, signal_variances))
        return deviations
