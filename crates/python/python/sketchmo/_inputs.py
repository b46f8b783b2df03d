"""Turning a caller's values into those that the compiled module borrows."""

import math
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Compressed: TypeAlias = tuple[bool, tuple[int, int], NDArray[np.uintp], NDArray[np.uintp], Floats]


def floats(name: str, value: Any, dimensions: tuple[int, ...]) -> Floats:
    """A float64 array, which is `value` itself if that is one, aligned, in C or Fortran order."""
    try:
        if np.ma.is_masked(value):
            raise ValueError("some entries are masked")
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if array.dtype.kind not in "biufO":
            raise ValueError(f"its type is {array.dtype}")
        array = np.asarray(array, dtype=np.float64)
    except (OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from error
    if array.ndim not in dimensions:
        allowed = " or ".join(map(str, dimensions))
        raise ValueError(f"{name} has {array.ndim} dimensions, but it must have {allowed}")
    return array if array.flags.aligned and array.flags.forc else array.copy()


def columns(array: Floats) -> Floats:
    """A matrix as it is, and a vector as one column."""
    return array[:, np.newaxis] if array.ndim == 1 else array


def matrix(name: str, value: Any) -> Floats | Compressed:
    """A dense matrix, or the arrays of a sparse one in CSR or CSC form."""
    if not sparse.issparse(value) or value.ndim != 2:
        return floats(name, value, (2,))
    if value.format not in ("csr", "csc"):
        value = value.tocsr()
    starts, positions = value.indptr.astype(np.uintp), value.indices.astype(np.uintp)
    return value.format == "csr", value.shape, starts, positions, floats(name, value.data, (1,))


def number(name: str, value: object, least: float = -math.inf) -> float:
    """A finite number that is at least `least`."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}, but it must be a finite number")
    if value < least:
        raise ValueError(f"{name} is {value!r}, but it must be at least {least:g}")
    return float(value)


def whole(name: str, value: object, least: int) -> int:
    """A whole number that is at least `least`, and that any machine's word holds."""
    if not isinstance(value, Integral) or not least <= int(value) < 2**31:
        raise ValueError(f"{name} is {value!r}, but it must be a whole number in [{least}, 2**31)")
    return int(value)


def one_for_each(name: str, value: Any, count: int, item: str) -> Floats:
    """`count` finite numbers, none negative, from as many or from one."""
    array = floats(name, value, (0, 1))
    if array.size not in (1, count):
        raise ValueError(f"{name} has {array.size} values, but it must have one, or one per {item}")
    for bad in array[~(np.isfinite(array) & (array >= 0))]:
        raise ValueError(f"{name} holds {bad}, but it must be finite and not negative")
    return np.full(count, array)
