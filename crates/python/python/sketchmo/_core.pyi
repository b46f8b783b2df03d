from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.uintp]
_Compressed: TypeAlias = tuple[bool, tuple[int, int], _Indices, _Indices, _Floats]
_Kernel: TypeAlias = tuple[str, list[float], float, float]
_Solved: TypeAlias = tuple[_Floats, dict[str, Any]]

__all__ = ["Call", "__version__", "fit", "predict", "solve", "solve_regularised"]
__version__: str

@final
class Call:
    def __new__(
        cls,
        threads: int | None,
        observer: Callable[[dict[str, Any]], None] | None,
        interval: float,
    ) -> Call: ...
    def cancel(self) -> None: ...

def solve(
    call: Call,
    a: _Floats | _Compressed,
    b: _Floats,
    x0: _Floats | None,
    ridge: float,
    options: Mapping[str, object],
) -> _Solved: ...
def solve_regularised(
    call: Call, k: _Floats, shifts: _Floats, b: _Floats, options: Mapping[str, object]
) -> _Solved: ...
def fit(
    call: Call,
    kernel: _Kernel,
    x: _Floats,
    y: _Floats,
    weights: _Floats,
    ridge: float,
    options: Mapping[str, object],
) -> _Solved: ...
def predict(
    call: Call, kernel: _Kernel, points: _Floats, coefficients: _Floats, queries: _Floats
) -> _Floats: ...
