"""The Python peers of `cargo xtask peers`: `peers.py COMMAND ARGUMENT` prints one JSON value."""

import json
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import lsqr
from sklearn.kernel_ridge import KernelRidge
from threadpoolctl import threadpool_info, threadpool_limits

Array = NDArray[np.float64]
Job = dict[str, Any]

TOLERANCE = 1e-6
RANKS = [128, 256, 512, 1024, 2048, 3072, 4096]
# Rows of K that are computed at a time, few enough to stay in the cache.
STRIP = 32


def load(job: Job) -> tuple[Array, Array]:
    folder = Path(job["folder"])
    return np.ascontiguousarray(np.load(folder / "x.npy")), np.load(folder / "y.npy").ravel()


def fits(job: Job, copies: float) -> bool:
    """Whether this many copies of the kernel matrix fit in 3/4 of the machine's memory."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return copies * 8 * len(load(job)[1]) ** 2 <= 0.75 * memory


def finish(job: Job, w: Array, **outcome: Any) -> Job:
    np.save(Path(job["folder"]) / "w.npy", w)
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    outcome["detail"] += f"{blas['internal_api']} {blas.get('architecture', '')} kernels"
    return {**outcome, "peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}


def scikit_learn(job: Job) -> Job:
    x, y = load(job)
    start = time.perf_counter()
    model = KernelRidge(alpha=job["ridge"], kernel="rbf", gamma=job["gamma"]).fit(x, y)
    seconds = time.perf_counter() - start
    return finish(job, model.dual_coef_, method="KernelRidge", detail="", seconds=seconds)


def rbf_matrix(x: Array, gamma: float) -> Array:
    """K, by one product and one exponential for each strip, on all cores."""
    # −γ‖x − y‖² = [2γx, −γ‖x‖², 1] · [y, 1, −γ‖y‖²]
    norms = gamma * np.sum(x * x, axis=1, keepdims=True)
    ones = np.ones((len(x), 1))
    left = np.hstack([2 * gamma * x, -norms, ones])
    right = np.hstack([x, ones, -norms]).T.copy()
    k = np.empty((len(x), len(x)))

    def fill(start: int) -> None:
        strip = k[start : start + STRIP]
        np.exp(np.matmul(left[start : start + STRIP], right, out=strip), out=strip)

    with threadpool_limits(1), ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(fill, range(0, len(x), STRIP)))
    return k


def pivoted_cholesky(k: Array, rank: int) -> Array:
    """The transposed factor, with blocks of pivots drawn by the remaining diagonal."""
    random = np.random.default_rng(0)
    left = k.diagonal().copy()
    factor = np.empty((rank, len(k)))
    done = 0

    while done < rank and left.sum() > 1e-10:
        pivots = np.unique(random.choice(len(k), min(64, rank - done), p=left / left.sum()))
        rows = k[pivots] - factor[:done, pivots].T @ factor[:done]
        corner, order, count, _ = dpstrf(rows[:, pivots], tol=1e-13, lower=1)
        if count == 0:
            break

        inverse = solve_triangular(corner[:count, :count], np.eye(count), lower=True)
        new = np.matmul(inverse, rows[order[:count] - 1], out=factor[done : done + count])
        left = np.maximum(left - np.einsum("ij,ij->j", new, new), 0)
        done += count
    return factor[:done]


def pcg(k: Array, y: Array, ridge: float, rank: int, limit: float) -> tuple[Array, list[Any]]:
    """The solution and the (seconds, residual) of each iteration. It gives up after `limit`."""
    start = time.perf_counter()
    f = pivoted_cholesky(k, rank)
    core = cho_factor(f @ f.T + ridge * np.eye(len(f)))

    w = np.zeros_like(y)
    r = y.copy()
    p = np.zeros_like(y)
    last = 1.0
    history = []
    while True:
        # z = λ·(FFᵀ + λI)⁻¹ r, by the Woodbury identity.
        z = r - cho_solve(core, f @ r, check_finite=False) @ f
        p = z + (r @ z) / last * p
        last = r @ z

        q = k @ p + ridge * p
        step = last / (p @ q)
        w = w + step * p
        r = r - step * q

        seconds = time.perf_counter() - start
        residual = np.linalg.norm(r) / np.linalg.norm(y)
        history.append((seconds, residual))
        if residual <= TOLERANCE or seconds > limit:
            return w, history


def numpy_pcg(job: Job) -> Job:
    """The best of the ranks. Each is charged for storing K, which is done once."""
    x, y = load(job)
    start = time.perf_counter()
    k = rbf_matrix(x, job["gamma"])
    storing = time.perf_counter() - start

    limit = float("inf")
    for rank in (rank for rank in RANKS if rank >= len(x) / 100):
        attempt = pcg(k, y, job["ridge"], rank, limit)
        _, steps = attempt
        seconds, _ = steps[-1]
        if seconds <= limit:
            w, history = attempt
            best = rank
            limit = seconds
        elif rank > 2 * best:  # One slower rank may be noise.
            break

    return finish(
        job,
        w,
        method="stored matrix",
        rank=best,
        detail=f"{len(history)} iterations, ",
        seconds=storing + limit,
        history=[(storing + seconds, residual) for seconds, residual in history],
    )


def fastest(run: Callable[[], object], least_runs: int = 3, least_seconds: float = 3.0) -> float:
    """The least time of at least so many runs, which together take at least so many seconds."""
    times: list[float] = []
    while len(times) < least_runs or sum(times) < least_seconds:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def product(size: str) -> float:
    x = np.random.default_rng(0).standard_normal((int(size), 8))
    k = rbf_matrix(x, 0.1)
    v = x[:, 0].copy()
    return fastest(lambda: k @ v)


def tall_system(shape: str) -> float:
    random = np.random.default_rng(0)
    m, n = map(int, shape.split(","))
    a = random.standard_normal((m, n))
    b = a @ random.standard_normal(n)
    if np.linalg.norm(a @ lsqr(a, b, atol=0, btol=1e-8)[0] - b) > 1e-8 * np.linalg.norm(b):
        raise ArithmeticError("lsqr did not converge")
    return fastest(lambda: lsqr(a, b, atol=0, btol=1e-8))


COMMANDS: dict[str, Callable[[str], object]] = {
    "scikit-learn-fits": lambda job: fits(json.loads(job), 3),
    "scikit-learn": lambda job: scikit_learn(json.loads(job)),
    "numpy-pcg-fits": lambda job: fits(json.loads(job), 1),
    "numpy-pcg": lambda job: numpy_pcg(json.loads(job)),
    "product": product,
    "lsqr": tall_system,
    "read": lambda path: fastest(lambda: pd.read_csv(path).to_numpy(float)),
}

if __name__ == "__main__":
    print(json.dumps(COMMANDS[sys.argv[1]](sys.argv[2])))
