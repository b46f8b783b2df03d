"""The section `systems`: `solve` with no settings, beside the routine that an expert would pick."""

import json
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sparse_linalg
from peers import Array

import sketchmo

HEADER = [
    "system",
    "our method",
    "seconds",
    "peer",
    "its seconds",
    "its time over ours",
    "error estimate",
    "difference",
]
COLLECTION = ["sherman5", "bcsstk13", "bcsstk16", "west0479", "1138_bus", "olm500"]
TALL = [
    (100_000, 500, 1e6),
    (50_000, 1000, 1e6),
    (50_000, 1000, 10),
    (1_000_000, 100, 1e6),
    (100_000, 500, 1e10),
]
# A call is repeated, up to a limit, until its runs have taken this many seconds together.
ENOUGH_SECONDS = 2.0
MOST_RUNS = 9
# OpenBLAS's threads spin for about a tenth of a second after a call, and would slow the next.
REST_SECONDS = 0.3

PEERS: dict[str, Callable[[Any, Array], Array]] = {
    "lstsq": lambda a, b: np.linalg.lstsq(a, b)[0],
    "solve": lambda a, b: np.linalg.solve(a, b),
    "solve, pos": lambda a, b: scipy.linalg.solve(a, b, assume_a="pos"),
    "spsolve": sparse_linalg.spsolve,
    "cg": lambda a, b: sparse_linalg.cg(a, b, rtol=1e-6)[0],
}

rng = np.random.default_rng(0)


@dataclass
class System:
    name: str
    matrix: Any
    peer: str


def ill_conditioned(rows: int, columns: int, condition: float) -> Array:
    """A Gaussian matrix times one whose singular values fall evenly on a logarithmic scale."""
    rotation, _ = np.linalg.qr(rng.standard_normal((columns, columns)))
    values = np.logspace(0, -np.log10(condition), columns)
    product: Array = rng.standard_normal((rows, columns)) @ (rotation * values).T
    return product


def finite_differences(sides: list[int], wind: float = 0.0) -> Any:
    """The operator of diffusion on a box, with central convection if there is wind."""
    total = sp.csc_array((1, 1))
    for side in sides:
        line = sp.diags_array([-1 - wind, 2.0, wind - 1], offsets=[-1, 0, 1], shape=(side, side))
        total = sp.kronsum(total, line)
    return sp.csc_array(total)


def systems(data: Path) -> Iterator[System]:
    for rows, columns, condition in TALL:
        name = f"tall {rows:,} × {columns:,}, condition 1e{np.log10(condition):.0f}"
        yield System(name, ill_conditioned(rows, columns, condition), "lstsq")
    wide = np.ascontiguousarray(ill_conditioned(50_000, 500, 1e4).T)
    yield System("wide 500 × 50,000, condition 1e4", wide, "lstsq")

    yield System("dense 5,000", rng.standard_normal((5000, 5000)), "solve")
    root = ill_conditioned(6000, 5000, 100)
    yield System("dense definite 5,000", root.T @ root, "solve, pos")

    yield System("diffusion 500 × 500", finite_differences([500, 500]), "spsolve")
    yield System("diffusion 60 × 60 × 60", finite_differences([60, 60, 60]).tocsr(), "cg")
    yield System("convection 300 × 300", finite_differences([300, 300], 0.4), "spsolve")
    yield System("tridiagonal 100,000", finite_differences([100_000]), "spsolve")
    for name in COLLECTION:
        stored = scipy.io.mmread(data / "matrices" / f"{name}.mtx")
        yield System(name, sp.csc_array(stored, dtype=float), "spsolve")


def least_seconds(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result of `call`, and the time of its fastest run."""
    time.sleep(REST_SECONDS)
    times: list[float] = []
    while sum(times) < ENOUGH_SECONDS and len(times) < MOST_RUNS:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, min(times)


def compare(system: System) -> tuple[list[str], float]:
    """A row of the table, and the peer's time over ours."""
    a = system.matrix
    rows, columns = a.shape
    b = a @ rng.standard_normal(columns) + 0.1 * rng.standard_normal(rows)

    theirs, their_seconds = least_seconds(lambda: PEERS[system.peer](a, b))
    (x, report), seconds = least_seconds(lambda: sketchmo.solve(a, b))
    if not report.converged:
        raise RuntimeError(f"{system.name}: {report}")

    speed = their_seconds / seconds
    row = [
        system.name,
        report.method,
        f"{seconds:.3g}",
        system.peer,
        f"{their_seconds:.3g}",
        f"{speed:.2f}",
        f"{report.error_estimate:.0e}",
        f"{np.linalg.norm(x - theirs) / np.linalg.norm(theirs):.0e}",
    ]
    print(*row, sep="; ", file=sys.stderr)
    return row, speed


if __name__ == "__main__":
    results = [compare(system) for system in systems(Path(sys.argv[1]))]
    mean = statistics.geometric_mean(speed for _, speed in results)
    table = [HEADER, *(row for row, _ in results)]
    print(json.dumps([table, f"The geometric mean of the {len(results)} ratios is {mean:.1f}."]))
