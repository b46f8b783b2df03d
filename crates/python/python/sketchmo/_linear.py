"""Predicting with a linear kernel, from a weight for each feature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._inputs import Floats

# A weight is held for every feature while there are at most this many for each one that is used.
_PLACES_PER_WEIGHT = 16


@dataclass(frozen=True)
class FeatureWeights:
    """A column of weights for each target, with a row for each of `features`, or for all."""

    values: Floats
    features: NDArray[np.intp] | None

    @staticmethod
    def of(values: Floats, features: NDArray[Any] | None, width: int) -> "FeatureWeights":
        """The weights for rows of this width, in the form that predicts faster."""
        if features is None:
            return FeatureWeights(values, None)
        if width > _PLACES_PER_WEIGHT * len(features):
            return FeatureWeights(np.ascontiguousarray(values), features.astype(np.intp))

        every = np.zeros((width, values.shape[1]))
        every[features] = values
        return FeatureWeights(every, None)

    def predict(self, queries: Any) -> Floats:
        """The products with dense or CSR rows."""
        with np.errstate(over="ignore", invalid="ignore"):
            predictions: Floats = np.asarray(self._columns_of(queries) @ self.values)
        if not np.isfinite(predictions).all():
            raise ValueError("the kernel overflows on these rows, so a prediction is not finite")
        return predictions

    def _columns_of(self, queries: Any) -> Any:
        if self.features is None:
            return queries
        if not sparse.issparse(queries) or len(self.features) == 0:
            return queries[:, self.features]

        # SciPy would pick the columns through an array with a place for every feature.
        places = np.searchsorted(self.features, queries.indices).clip(max=len(self.features) - 1)
        values = np.where(self.features[places] == queries.indices, queries.data, 0)
        shape = (queries.shape[0], len(self.features))
        return sparse.csr_array((values, places, queries.indptr), shape=shape)
