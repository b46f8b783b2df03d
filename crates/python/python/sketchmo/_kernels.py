"""An estimator's kernel: whether the solver computes it, and its matrix if not."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import euclidean_distances, kernel_metrics, pairwise_kernels
from sklearn.preprocessing import normalize

from ._inputs import Floats, floats, number, one_for_each

_TWICE_NU = {"matern12": 1, "matern32": 3, "matern52": 5}
_MATRIX_FREE = {"linear", "poly", "polynomial", "rbf", "laplacian", *_TWICE_NU}
# The solver's own kernel behind a name, once the rows are mapped.
_COMPUTED_AS = {"poly": "polynomial", "cosine": "linear"}
# Entries in a strip of a matrix: few enough that Ctrl-C is heard between strips.
_STRIP_ENTRIES = 1 << 22
# The side of a tile that stays in cache with its mirror image.
_TILE = 128
# The relative asymmetry that rounding leaves in a matrix computed in each precision.
_DOUBLE_SKEW = 1e-13
_SINGLE_SKEW = 1e-4


class KernelParts(NamedTuple):
    """A matrix-free kernel, as the compiled module takes it."""

    name: str
    gammas: list[float]
    degree: float = 3.0
    coef0: float = 1.0


@dataclass(frozen=True)
class Kernel:
    """The kernel parameters of `KernelRidge`."""

    function: str | Callable[..., float]
    gamma: Any
    degree: float
    coef0: float
    params: Mapping[str, Any] | None

    def check(self, features: int) -> None:
        """Raises ValueError if a parameter is unfit for rows of this many features."""
        names = sorted({"precomputed", *_MATRIX_FREE, *kernel_metrics()})
        if not (callable(self.function) or self._name in names):
            choices = f"a callable or one of {', '.join(names)}"
            raise ValueError(f"kernel is {self.function!r}, but it must be {choices}")
        if self.gamma_per_feature and self._name not in _MATRIX_FREE:
            raise ValueError(f"gamma must be one number for the kernel {self.function!r}")

        self._gammas(features)
        number("degree", self.degree, 0)
        number("coef0", self.coef0)
        if not isinstance(self.params, Mapping | None):
            raise ValueError(f"kernel_params is {self.params!r}, but it must be a dict or None")

    @property
    def is_precomputed(self) -> bool:
        """Whether the estimator's rows are rows of the kernel matrix."""
        return self._name == "precomputed"

    @property
    def gamma_per_feature(self) -> bool:
        """Whether gamma is an array, which only the solver's own kernels take."""
        return np.ndim(self.gamma) > 0

    @property
    def is_matrix_free(self) -> bool:
        """Whether the solver computes the entries itself."""
        return self._computed_as in _MATRIX_FREE

    def mapped(self, rows: Any) -> Any:
        """Rows as the solver's own kernel takes them: dense or CSR, of length 1 for "cosine"."""
        rows = rows.tocsr() if sparse.issparse(rows) else rows
        return normalize(rows) if self._name == "cosine" else rows

    def parts(self, features: int) -> KernelParts:
        """A matrix-free kernel, as the compiled module takes it."""
        name = self._computed_as
        gammas = self._gammas(features)
        return KernelParts(name, gammas.tolist(), float(self.degree), float(self.coef0))

    def matrix(self, points: Any, kept: Any) -> Floats:
        """The symmetric kernel matrix of the training rows in the mask `kept`."""
        if self.is_precomputed:
            if points.shape[0] != points.shape[1]:
                raise ValueError(f"a precomputed kernel must be square, but X is {points.shape}")
            given = floats("X", points, (2,))
            return _symmetrised(given if kept.all() else given[np.ix_(kept, kept)])

        # Compute the lower triangle, and mirror it.
        points = points[kept]
        size = points.shape[0]
        matrix = np.empty((size, size))
        for rows in strips(size, size):
            diagonal = self.between(points[rows], None)
            matrix[rows, rows] = (diagonal + diagonal.T) / 2
            if rows.start > 0:
                left = self.between(points[rows], points[: rows.start])
                matrix[rows, : rows.start] = left
                matrix[: rows.start, rows] = left.T
        return matrix

    def between(self, queries: Any, points: Any | None) -> Floats:
        """The kernel between two sets of rows, or within `queries` if `points` is None."""
        if self.is_precomputed:
            return floats("X", queries, (2,))

        if self._name in _TWICE_NU:
            values = self._matern(euclidean_distances(queries, points), queries.shape[1])
        else:
            named = {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
            # Without a gamma, each kernel takes its own default.
            named = {name: value for name, value in named.items() if value is not None}
            params = (self.params or {}) if callable(self.function) else named
            values = pairwise_kernels(queries, points, self.function, filter_params=True, **params)

        values = floats("the kernel matrix", values, (2,))
        if not np.isfinite(values).all():
            raise ValueError(f"the kernel {self.function!r} gave NaN or infinity for these rows")
        return values

    def _matern(self, distances: Floats, features: int) -> Any:
        twice_nu = _TWICE_NU[self._name]
        r = np.sqrt(twice_nu) * self._gammas(features)[0] * distances
        if twice_nu == 1:
            return np.exp(-r)
        if twice_nu == 3:
            return (1 + r) * np.exp(-r)
        return (1 + r + r * r / 3) * np.exp(-r)

    @property
    def _name(self) -> str:
        return self.function if isinstance(self.function, str) else ""

    @property
    def _computed_as(self) -> str:
        return _COMPUTED_AS.get(self._name, self._name)

    def _gammas(self, features: int) -> Floats:
        """One for each feature, or one for all."""
        gamma = 1 / features if self.gamma is None else self.gamma
        return one_for_each("gamma", gamma, features if self.gamma_per_feature else 1, "feature")


def strips(rows: int, width: int) -> Iterator[slice]:
    """Slices that cut a matrix of this shape into strips of rows."""
    step = max(1, _STRIP_ENTRIES // width)
    return (slice(start, start + step) for start in range(0, rows, step))


def _symmetrised(matrix: Floats) -> Floats:
    """Evens out float32's rounding. The solver accepts float64's, and refuses anything larger."""
    roots = np.sqrt(np.abs(matrix.diagonal()))
    skew = 0.0
    tiles = [slice(start, start + _TILE) for start in range(0, len(matrix), _TILE)]
    for rows, columns in combinations_with_replacement(tiles, 2):
        tile = matrix[rows, columns]
        gaps = tile - matrix[columns, rows].T
        if gaps.any():
            scale = np.maximum(np.abs(tile), np.outer(roots[rows], roots[columns])).clip(1e-300)
            skew = max(skew, float((np.abs(gaps) / scale).max()))

    is_single_rounding = _DOUBLE_SKEW < skew <= _SINGLE_SKEW
    return (matrix + matrix.T) / 2 if is_single_rounding else matrix
