"""The section `maps`: fits in a plane as the rows grow, beside the full product and HiGP.

Each contestant runs in a process of its own, as `SCRIPT --contestant NAME ROWS OUT`, which makes
the rows from a seed. SKETCHMO_MAP_ROWS sets the smaller size, for a trial run.
"""

import json
import os
import resource
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist

Array = NDArray[np.float64]
Result = dict[str, float]

ROWS = int(os.environ.get("SKETCHMO_MAP_ROWS", "100000"))
GROWTH = 10
GAMMA = 10.0
RIDGE = 0.01
TOLERANCE = 1e-6
# The side of the square on which uniform coordinates have a deviation of 1.
SIDE = np.sqrt(12)
# The rows on which this script computes residuals and predictions entry by entry.
CHECKED_ROWS = 500

HIGP_MATERN_32 = 2
# On parts of this map these took HiGP 6 or 7 steps. With its defaults it took over 120, and so it
# can with a larger rank, at which it drops the sparse part of its preconditioner.
HIGP_RANK = 20
HIGP_FILL = 50
HIGP_SECONDS = 120.0

OURS = "sketchmo"
FULL = "sketchmo, full product"
HIGP = "HiGP"


class Rows(NamedTuple):
    x: Array
    y: Array
    queries: Array


class OutOfTimeError(Exception):
    pass


def make_rows(count: int) -> Rows:
    random = np.random.default_rng(count)
    x = random.uniform(0, SIDE, (count, 2))
    y = np.sin(2 * x[:, 0]) * np.cos(3 * x[:, 1]) + 0.1 * random.normal(size=count)
    return Rows(x, y, random.uniform(0, SIDE, (count, 2)))


def exact_product(queries: Array, x: Array, w: Array) -> Array:
    def row(query: Array) -> float:
        radius = np.sqrt(3) * GAMMA * cdist(query[None], x)[0]
        return float(((1 + radius) * np.exp(-radius)) @ w)

    return np.array([row(query) for query in queries])


def sampled_residual(rows: Rows, w: Array) -> float:
    """The rows are in a random order, so the first ones are a fair sample."""
    x, y, own = (values[:CHECKED_ROWS] for values in (rows.x, rows.y, w))
    residual = y - exact_product(x, rows.x, w) - RIDGE * own
    return float(np.sqrt(np.mean(residual**2) / np.mean(rows.y**2)))


def ours(rows: Rows, full_product: bool) -> tuple[Result, Array, Array]:
    from sketchmo import KernelRidge

    model = KernelRidge(
        RIDGE,
        kernel="matern32",
        gamma=GAMMA,
        tol=TOLERANCE,
        solver_options={"full_product": full_product},
    )
    start = time.perf_counter()
    model.fit(rows.x, rows.y)
    fitted = time.perf_counter()
    predictions = model.predict(rows.queries)

    seconds = {"fit": fitted - start, "predict": time.perf_counter() - fitted}
    return seconds | {"steps": model.report_.iterations}, model.dual_coef_, predictions


def higp(rows: Rows) -> tuple[Result, Array, Array]:
    """HiGP's H² matrix and AFN preconditioner under SciPy's CG.

    Its own `gpr_prediction` also solves for each query's deviation, which would be unfair to it.
    """
    import higp_cext

    shape = (len(rows.y), len(rows.y))
    points = np.ascontiguousarray(rows.x.T)
    kernel = {"kernel_type": HIGP_MATERN_32, "l": 1 / GAMMA, "f": 1.0}
    start = time.perf_counter()
    matrix = higp_cext.krnlmat.setup(data=points, s=RIDGE, **kernel)
    inverse = higp_cext.precond.setup_afn(
        data=points, s=RIDGE, rank=HIGP_RANK, lfil=HIGP_FILL, **kernel
    )

    w = np.zeros_like(rows.y)
    steps = 0

    def keep(iterate: Array) -> None:
        nonlocal steps
        steps += 1
        w[:] = iterate
        if time.perf_counter() - start > HIGP_SECONDS:
            raise OutOfTimeError

    a = LinearOperator(shape, matrix.matmul, dtype=np.float64)
    m = LinearOperator(shape, inverse.matmul, dtype=np.float64)
    try:
        cg(a, rows.y, rtol=TOLERANCE, M=m, callback=keep)
    except OutOfTimeError:
        print(f"HiGP was stopped after {HIGP_SECONDS} s", file=sys.stderr)

    result = {"fit": time.perf_counter() - start, "steps": steps}
    return result, w, exact_product(rows.queries[:CHECKED_ROWS], rows.x, w)


def contestant(name: str, count: int, out: Path) -> None:
    rows = make_rows(count)
    result, w, predictions = higp(rows) if name == HIGP else ours(rows, name == FULL)
    result["bytes"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    result["residual"] = sampled_residual(rows, w)
    np.savez(out, predictions=predictions, result=json.dumps(result))


def run(name: str, count: int, out: Path) -> tuple[Result, Array]:
    print(f"{name} on {count} rows", file=sys.stderr)
    path = out / "map-result.npz"
    command = [sys.executable, __file__, "--contestant", name, str(count), str(path)]
    subprocess.run(command, stdout=sys.stderr, check=True)
    with np.load(path) as saved:
        return json.loads(str(saved["result"])), saved["predictions"]


def line(name: str, count: int, result: Result, difference: float | None) -> list[str]:
    return [
        name,
        f"{count:,}",
        f"{result['fit']:.1f}",
        f"{result['steps']:.0f}",
        f"{result['residual']:.1e}",
        f"{result['predict']:.2f}" if "predict" in result else "",
        "" if difference is None else f"{difference:.1e}",
        f"{result['bytes'] / 1e9:.2f}",
    ]


def section(out: Path) -> list[Any]:
    many = GROWTH * ROWS
    full, reference = run(FULL, ROWS, out)
    small, predictions = run(OURS, ROWS, out)
    large, _ = run(OURS, many, out)

    def difference(found: Array) -> float:
        return float(np.abs(found - reference[: len(found)]).max())

    table = [
        [
            "method",
            "rows",
            "seconds to fit",
            "steps",
            "residual",
            "seconds to predict",
            "largest difference from the full product",
            "peak GB",
        ],
        line(OURS, ROWS, small, difference(predictions)),
        line(OURS, many, large, None),
        line(FULL, ROWS, full, None),
    ]
    if find_spec("higp_cext") is None:
        peer_note = "HiGP was not at hand."
    else:
        peer, peer_predictions = run(HIGP, ROWS, out)
        table.append(line(HIGP, ROWS, peer, difference(peer_predictions)))
        peer_note = (
            f"HiGP is its H² product and its AFN preconditioner (rank {HIGP_RANK}, fill "
            f"{HIGP_FILL}) under SciPy's CG, for at most {HIGP_SECONDS:.0f} s. Its difference is "
            f"over {CHECKED_ROWS} predictions, which are computed exactly from its weights."
        )

    projected = GROWTH**2 * full["fit"]
    return [
        f"Uniform points in a square, standardised, with Matérn 3/2, γ = {GAMMA:g}, λ = {RIDGE:g} "
        f"and a tolerance of {TOLERANCE:g}, from Python. Each fit predicts as many new points as "
        f"it has rows. The residual is that of {CHECKED_ROWS} rows, computed by NumPy. {peer_note}",
        table,
        f"{GROWTH} times the rows take {large['fit'] / small['fit']:.1f} times as long to fit, and "
        f"{large['predict'] / small['predict']:.1f} times as long to predict. As n², the full "
        f"product would take {projected:,.0f} s for {many:,} rows, which is "
        f"{projected / large['fit']:.0f} times as long.",
    ]


if __name__ == "__main__":
    if sys.argv[1] == "--contestant":
        contestant(sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
    else:
        print(json.dumps(section(Path(sys.argv[2]))))
