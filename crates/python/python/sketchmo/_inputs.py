"""Turning a caller's values into those that the compiled module borrows."""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]


class Compressed(NamedTuple):
    """The arrays of a sparse matrix in CSR form if `by_rows`, and else in CSC form."""

    by_rows: bool
    shape: tuple[int, int]
    starts: NDArray[np.uintp]
    positions: NDArray[np.uintp]
    values: Floats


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

    can_be_borrowed = array.flags.aligned and array.flags.forc
    return array if can_be_borrowed else array.copy()


def columns(array: Floats) -> Floats:
    """A matrix as it is, and a vector as one column."""
    return array[:, np.newaxis] if array.ndim == 1 else array


def matrix(name: str, value: Any) -> Floats | Compressed:
    """A dense matrix, or the arrays of a sparse one in CSR or CSC form."""
    if not sparse.issparse(value) or value.ndim != 2:
        return floats(name, value, (2,))
    if value.format not in ("csr", "csc"):
        value = value.tocsr()

    return Compressed(
        by_rows=value.format == "csr",
        shape=value.shape,
        starts=value.indptr.astype(np.uintp),
        positions=value.indices.astype(np.uintp),
        values=floats(name, value.data, (1,)),
    )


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

    unfit = array[~(np.isfinite(array) & (array >= 0))]
    if unfit.size > 0:
        raise ValueError(f"{name} holds {unfit[0]}, but it must be finite and not negative")
    return np.full(count, array)
