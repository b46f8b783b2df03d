"""The scikit-learn kernels that need no stored matrix: Constant × RBF or Matérn + White."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, Product, Sum, WhiteKernel

from ._inputs import Floats
from ._kernels import KernelParts

NU_OF_FAMILY = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "rbf": np.inf}
_FAMILY_OF_NU = {nu: family for family, nu in NU_OF_FAMILY.items()}
# The noise at a start taken from the data, as a share of the targets' variance.
_FIRST_NOISE = 0.1
# Stands for the infinite length scale of a constant feature.
_LONGEST_LENGTH = 1e100


class Training(NamedTuple):
    """Training rows under one kernel family, as the compiled module takes them."""

    family: str
    x: Floats
    y: Floats
    groups: list[int]
    known_noise: Floats


class Search(NamedTuple):
    """Where and how long to look for parameters, as the compiled module takes it."""

    starts: list[list[float]]
    low: list[float]
    high: list[float]
    seed: int
    max_seconds: float


@dataclass(frozen=True)
class FastKernel:
    """A kernel as its family and its values: the length scales, the signal and the noise."""

    family: str
    values: Floats
    # The place among the values of each entry of the kernel's `theta`. The others are fixed.
    free: NDArray[np.intp]

    @classmethod
    def of(cls, kernel: Any, features: int) -> Self | None:
        """None unless the kernel has the form. The Constant and the White may each be left out."""
        terms = list(_operands(kernel, Sum))
        signals = [term for term in terms if type(term) is not WhiteKernel]
        if len(signals) != 1 or len(terms) > 2:
            return None

        factors = list(_operands(signals[0], Product))
        shapes = [factor for factor in factors if type(factor) is not ConstantKernel]
        if len(shapes) != 1 or len(factors) > 2 or type(shapes[0]) not in (RBF, Matern):
            return None
        family = _FAMILY_OF_NU.get(getattr(shapes[0], "nu", np.inf))
        if family is None:
            return None

        lengths = np.ravel(shapes[0].length_scale).astype(float)
        if lengths.size not in (1, features):
            needed = f"one, or one for each of the {features} features"
            raise ValueError(f"length_scale has {lengths.size} values, but it must have {needed}")

        # `theta` lists the free parameters of the leaves from left to right.
        values = np.append(lengths, [1.0, 0.0])
        free: list[int] = []
        for leaf in (factor for term in terms for factor in _operands(term, Product)):
            places = list(range(lengths.size))
            if type(leaf) is ConstantKernel:
                places = [lengths.size]
                values[places] = leaf.constant_value
            elif type(leaf) is WhiteKernel:
                places = [lengths.size + 1]
                values[places] = leaf.noise_level
            if leaf.n_dims > 0:
                free += places
        return cls(family, values, np.array(free, dtype=np.intp))

    @property
    def lengths(self) -> Floats:
        """One length scale, or one for each feature."""
        return self.values[:-2]

    @property
    def signal(self) -> float:
        """The signal variance."""
        return float(self.values[-2])

    @property
    def noise(self) -> float:
        """The variance of the White term."""
        return float(self.values[-1])

    def values_at(self, theta: Floats) -> list[float]:
        """The values, with the free ones set from their logarithms."""
        values = self.values.copy()
        values[self.free] = np.exp(theta)
        return [float(value) for value in values]

    def parts(self) -> KernelParts:
        """The kernel of unit variance and no noise."""
        gammas = 0.5 / self.lengths**2 if self.family == "rbf" else 1 / self.lengths
        return KernelParts(self.family, gammas.tolist())

    def training(self, x: Floats, y: Floats, known_noise: Floats) -> Training:
        """These rows under this kernel's family, with its sharing of length scales."""
        features = x.shape[1]
        groups = list(range(features)) if self.lengths.size > 1 else [0] * features
        return Training(self.family, x, y, groups, known_noise)

    def theta_of_data(self, x: Floats, y: Floats) -> Floats:
        """A start in the data's own units, which puts two random rows a length scale apart."""
        spreads = x.std(axis=0)
        if self.lengths.size > 1:
            lengths = np.sqrt(x.shape[1]) * spreads
        else:
            lengths = np.array([np.linalg.norm(spreads)])

        values = np.append(lengths, [np.mean(y**2), _FIRST_NOISE * y.var(axis=0).mean()])
        return np.log(np.where(values > 0, values, self.values)[self.free])


def learned_kernel(picked: Mapping[str, Any]) -> Any:
    """What `_core.pick_kernel` found, as scikit-learn's kernel. Targets share its variances."""
    lengths = np.minimum(picked["length_scales"], _LONGEST_LENGTH)
    nu = NU_OF_FAMILY[picked["family"]]
    shape = RBF(lengths) if nu == np.inf else Matern(lengths, nu=nu)

    # Targets that are all 0 have no scale of their own.
    signal = float(np.mean(picked["signal_variances"])) or 1.0
    return ConstantKernel(signal) * shape + WhiteKernel(signal * picked["ridge"])


def _operands(kernel: Any, operator: type) -> Iterator[Any]:
    """The operands of a nested sum or product, from left to right."""
    is_operation = type(kernel) is operator
    if is_operation:
        yield from _operands(kernel.k1, operator)
        yield from _operands(kernel.k2, operator)
    else:
        yield kernel
