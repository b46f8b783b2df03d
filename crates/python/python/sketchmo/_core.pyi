from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

from ._deviations import Posterior
from ._fast_kernel import Search, Training
from ._inputs import Compressed
from ._kernels import KernelParts
from ._operators import Products

_Floats: TypeAlias = NDArray[np.float64]
_Solved: TypeAlias = tuple[_Floats, dict[str, Any]]

__all__ = [
    "SAMPLERS",
    "Call",
    "Factors",
    "__version__",
    "available_memory",
    "check_options",
    "deviations",
    "fit",
    "learn",
    "marginal_loss",
    "pick_kernel",
    "predict",
    "read_frame",
    "solve",
    "solve_regularised",
]
__version__: str
SAMPLERS: tuple[str, ...]

@final
class Call:
    def __new__(
        cls,
        threads: int | None,
        observer: Callable[[dict[str, Any]], None] | None,
        interval: float,
    ) -> Call: ...
    def cancel(self) -> None: ...

@final
class Factors:
    def __new__(
        cls, call: Call, a: _Floats | Compressed, ridge: float, options: Mapping[str, object]
    ) -> Factors: ...
    def report(self) -> dict[str, Any]: ...
    def solve(self, call: Call, b: _Floats) -> _Solved: ...

@type_check_only
class _Reading(TypedDict):
    features: _Floats
    schema: str
    sources: list[str]
    notes: list[str]

def read_frame(
    call: Call, columns: list[tuple[str, _Floats | list[str]]], rows: int, schema: str | None
) -> _Reading: ...
def solve(
    call: Call,
    a: _Floats | Compressed | Products,
    b: _Floats,
    x0: _Floats | None,
    ridge: float,
    options: Mapping[str, object],
    preconditioner: Products | None,
) -> _Solved: ...
def solve_regularised(
    call: Call, k: _Floats, shifts: _Floats, b: _Floats, options: Mapping[str, object]
) -> _Solved: ...
def fit(
    call: Call,
    kernel: KernelParts,
    x: _Floats | Compressed,
    y: _Floats,
    weights: _Floats | None,
    ridge: float,
    options: Mapping[str, object],
) -> tuple[_Solved, tuple[_Floats, NDArray[np.uintp] | None] | None]: ...
def available_memory() -> int | None: ...
def check_options(options: Mapping[str, object]) -> None: ...
def marginal_loss(
    call: Call, training: Training, values: list[float]
) -> tuple[float, list[float]] | None: ...
def learn(call: Call, training: Training, search: Search) -> tuple[list[float], bool]: ...
def pick_kernel(
    call: Call, family: str | None, x: _Floats, y: _Floats, options: Mapping[str, object]
) -> dict[str, Any]: ...
def deviations(
    call: Call, posterior: Posterior, queries: _Floats, options: Mapping[str, object]
) -> tuple[_Floats, list[str]]: ...
def predict(
    call: Call,
    kernel: KernelParts,
    points: _Floats | Compressed,
    coefficients: _Floats,
    queries: _Floats | Compressed,
    full_product: bool,
) -> _Floats: ...
