"""Matrices and preconditioners that are known only by their products."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ._inputs import Floats, floats
from ._worker import Ask


class Products(NamedTuple):
    """An operator, as the compiled module calls it."""

    shape: tuple[int, int]
    has_transpose: bool
    multiply: Callable[[Floats, bool], Floats | None]


def is_operator(value: object) -> bool:
    """Whether `value` is a `LinearOperator`, or has what SciPy needs to make one of it."""
    return hasattr(value, "matvec") and hasattr(value, "shape")


class Operator:
    """A caller's operator, whose every result is checked."""

    def __init__(self, name: str, operator: Any, has_transpose: bool) -> None:
        if np.dtype(operator.dtype).kind == "c":
            raise ValueError(f"{name} must hold real numbers: its type is {operator.dtype}")
        self._name = name
        self._operator = operator
        self._has_transpose = has_transpose
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))

    @classmethod
    def matrix(cls, name: str, value: Any) -> "Operator":
        """The matrix of a system. Only a square one can do without `rmatvec`."""
        operator = aslinearoperator(value)
        rows, columns = operator.shape
        try:
            operator.rmatvec(np.zeros(rows))
        except NotImplementedError as error:
            if rows != columns:
                message = f"{name} is {rows} × {columns}, so it must have rmatvec as well as matvec"
                raise ValueError(message) from error
            return cls(name, operator, has_transpose=False)
        return cls(name, operator, has_transpose=True)

    @classmethod
    def preconditioner(cls, name: str, value: Any, shape: tuple[int, ...]) -> "Operator":
        """An approximate inverse of a matrix of `shape`: an operator, a matrix or a function."""
        if shape[0] != shape[1]:
            raise ValueError(f"{name} needs a square matrix, but A is {shape[0]} × {shape[1]}")
        if callable(value) and not is_operator(value):
            value = LinearOperator(shape, matvec=value, dtype=np.float64)
        try:
            operator = aslinearoperator(value)
        except TypeError as error:
            kinds = "a LinearOperator, a matrix or a function"
            raise ValueError(f"{name} is {value!r}, but it must be {kinds}") from error
        if operator.shape != shape:
            raise ValueError(f"{name} has the shape {operator.shape}, but it must have {shape}")
        return cls(name, operator, has_transpose=False)

    def products(self, ask: Ask) -> Products:
        """For one call, in which `ask` runs a function on the caller's thread."""

        def multiply(x: Floats, transposed: bool) -> Floats | None:
            product: Floats | None = ask(lambda: self._multiply(x, transposed))
            return product

        return Products(self.shape, self._has_transpose, multiply)

    def _multiply(self, x: Floats, transposed: bool) -> Floats:
        # One vector at a time: `matmat` would hand columns of shape (n, 1) to a plain `matvec`.
        apply = self._operator.rmatvec if transposed else self._operator.matvec
        product = np.empty((self.shape[transposed], x.shape[1]), order="F")
        for j, column in enumerate(x.T):
            was_finite = np.isfinite(column).all()
            product[:, j] = floats(f"the result of {self._name}", apply(column), (1,))
            if was_finite and not np.isfinite(product[:, j]).all():
                raise ValueError(f"{self._name} gave NaN or an infinity for a finite vector")
        return product
