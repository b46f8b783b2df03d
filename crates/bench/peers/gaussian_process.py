"""The section `gp`: learned kernels beside boosted trees and other Gaussian processes.

Each contestant runs in a process of its own, as `SCRIPT --contestant NAME ROWS.npz`. GPyTorch runs
in the Python that SKETCHMO_TORCH_PYTHON names, or else in this one. Without either it is left out.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]

TRAINING_SHARE = 0.64
TEST_SHARE = 0.2
# Deviations are timed on this many test rows.
TIMED_ROWS = 4000
# The training rows that the dense peers finish in a minute or so.
SCIKIT_LEARN_ROWS = 1000
GPYTORCH_ROWS = 2000
# The settings of GPyTorch's own tutorial on exact regression, with twice its steps.
ADAM_RATE = 0.1
ADAM_STEPS = 100
Z_OF_95 = 1.959964
TORCH_PYTHON = "SKETCHMO_TORCH_PYTHON"

OURS = "sketchmo"
TREES = "HistGradientBoostingRegressor"
HEADER = [
    "data",
    "rows",
    "method",
    "test error",
    "over the trees'",
    "seconds to fit",
    "over ours",
    "95% intervals cover",
]


class Rows(NamedTuple):
    """Standardised training rows, and test rows."""

    x: Array
    y: Array
    x_test: Array
    y_test: Array


def scores(rows: Rows, seconds: float, means: Array, deviations: Array | None) -> dict[str, Any]:
    errors = means - rows.y_test
    covered = None if deviations is None else np.mean(np.abs(errors) <= Z_OF_95 * deviations)
    return {"seconds": seconds, "error": np.sqrt(np.mean(errors**2)), "covered": covered}


def ours(rows: Rows) -> dict[str, Any]:
    from sketchmo import GaussianProcessRegressor

    start = time.perf_counter()
    model = GaussianProcessRegressor("auto", tol=1e-6).fit(rows.x, rows.y)
    seconds = time.perf_counter() - start

    start = time.perf_counter()
    model.predict(rows.x_test[:TIMED_ROWS], return_std=True)
    deviation_seconds = time.perf_counter() - start

    solve_seconds = 0.0 if model.report_ is None else model.report_.seconds
    parts = {"learning": seconds - solve_seconds, "deviations": deviation_seconds}
    return scores(rows, seconds, *model.predict(rows.x_test, return_std=True)) | parts


def trees(rows: Rows) -> dict[str, Any]:
    from sklearn.ensemble import HistGradientBoostingRegressor

    start = time.perf_counter()
    model = HistGradientBoostingRegressor(max_iter=5000, early_stopping=True, random_state=0)
    model.fit(rows.x, rows.y)
    return scores(rows, time.perf_counter() - start, model.predict(rows.x_test), None)


def gpboost(rows: Rows) -> dict[str, Any]:
    from gpboost import GPModel

    start = time.perf_counter()
    model = GPModel(
        gp_coords=rows.x, cov_function="matern_ard", cov_fct_shape=1.5, gp_approx="vecchia"
    )
    model.fit(y=rows.y)
    seconds = time.perf_counter() - start

    predicted = model.predict(gp_coords_pred=rows.x_test, predict_var=True)
    return scores(rows, seconds, predicted["mu"], np.sqrt(predicted["var"]))


def scikit_learn(rows: Rows) -> dict[str, Any]:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    kernel = ConstantKernel() * Matern(np.ones(rows.x.shape[1]), nu=1.5) + WhiteKernel(0.1)
    start = time.perf_counter()
    model = GaussianProcessRegressor(kernel).fit(rows.x, rows.y)
    return scores(rows, time.perf_counter() - start, *model.predict(rows.x_test, return_std=True))


def gpytorch(rows: Rows) -> dict[str, Any]:
    import gpytorch as gp
    import torch

    x = torch.from_numpy(rows.x).float()
    y = torch.from_numpy(rows.y).float()

    class Model(gp.models.ExactGP):
        def __init__(self) -> None:
            super().__init__(x, y, gp.likelihoods.GaussianLikelihood())
            self.mean = gp.means.ConstantMean()
            self.kernel = gp.kernels.ScaleKernel(
                gp.kernels.MaternKernel(1.5, ard_num_dims=x.shape[1])
            )

        def forward(self, points: Any) -> Any:
            return gp.distributions.MultivariateNormal(self.mean(points), self.kernel(points))

    torch.manual_seed(0)
    start = time.perf_counter()
    model = Model()
    likelihood = gp.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimizer = torch.optim.Adam(model.parameters(), lr=ADAM_RATE)
    for _ in range(ADAM_STEPS):
        optimizer.zero_grad()
        (-likelihood(model(x), y)).backward()
        optimizer.step()
    seconds = time.perf_counter() - start

    model.eval()
    with torch.no_grad(), gp.settings.fast_pred_var():
        predicted = model.likelihood(model(torch.from_numpy(rows.x_test).float()))
        return scores(rows, seconds, predicted.mean.numpy(), predicted.stddev.numpy())


CONTESTANTS = {
    OURS: ours,
    TREES: trees,
    "GPBoost": gpboost,
    "scikit-learn": scikit_learn,
    "GPyTorch": gpytorch,
}


def split(path: Path) -> Rows:
    table = np.random.default_rng(0).permutation(pd.read_csv(path).to_numpy(float))
    training = table[: int(TRAINING_SHARE * len(table))]
    test = table[int((1 - TEST_SHARE) * len(table)) :]

    means = training.mean(axis=0)
    deviations = training.std(axis=0)
    training = (training - means) / deviations
    test = (test - means) / deviations
    return Rows(training[:, :-1], training[:, -1], test[:, :-1], test[:, -1])


def run(name: str, rows: Rows, count: int, out: Path) -> dict[str, Any]:
    """The scores of a contestant on the first `count` training rows."""
    print(f"{name} on {count} rows", file=sys.stderr)
    path = out / "gp-rows.npz"
    np.savez(path, rows.x[:count], rows.y[:count], rows.x_test, rows.y_test)

    python = sys.executable
    if name == "GPyTorch":
        python = os.environ.get(TORCH_PYTHON, python)
    command = [python, __file__, "--contestant", name, str(path)]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    result: dict[str, Any] = json.loads(printed.splitlines()[-1])
    return result


def contest(
    label: str, rows: Rows, count: int, rivals: list[str], out: Path
) -> tuple[list[list[str]], dict[str, Any]]:
    """A line for us, for the trees and for each rival, and our own scores."""
    results = {name: run(name, rows, count, out) for name in [OURS, TREES, *rivals]}
    lines = [
        [
            label,
            f"{count:,}",
            name,
            f"{result['error']:.3f}",
            f"{result['error'] / results[TREES]['error']:.3f}",
            f"{result['seconds']:.1f}",
            f"{result['seconds'] / results[OURS]['seconds']:.1f}",
            "" if result["covered"] is None else f"{result['covered']:.1%}",
        ]
        for name, result in results.items()
    ]
    return lines, results[OURS]


def our_times(label: str, count: int, result: dict[str, Any]) -> list[str]:
    solve = result["seconds"] - result["learning"]
    seconds = [result["learning"], solve, result["deviations"]]
    ratio = result["deviations"] / result["seconds"]
    return [label, f"{count:,}", *(f"{value:.1f}" for value in seconds), f"{ratio:.2f}"]


def section(data: Path, out: Path) -> list[Any]:
    california = split(data / "california_housing.csv")
    casp = split(data / "casp.csv")
    has_torch = TORCH_PYTHON in os.environ or find_spec("gpytorch") is not None

    accuracy = [HEADER]
    times = [["data", "rows", "learning", "solve", "deviations", "deviations over both"]]
    for label, rows, rivals in [("California", california, ["GPBoost"]), ("CASP", casp, [])]:
        lines, result = contest(label, rows, len(rows.y), rivals, out)
        accuracy += lines
        times.append(our_times(label, len(rows.y), result))
    for count in (len(casp.y) // 2, len(casp.y) // 4):
        times.append(our_times("CASP", count, run(OURS, casp, count, out)))

    dense_peers = {"scikit-learn": SCIKIT_LEARN_ROWS}
    if has_torch:
        dense_peers["GPyTorch"] = GPYTORCH_ROWS
    for peer, count in dense_peers.items():
        accuracy += contest("California", california, min(count, len(california.y)), [peer], out)[0]

    return [
        "Root mean square error of the standardised target on a random 20% of the rows, after "
        "training on another 64% or a part of them. The trees stop early. The other peers have a "
        "Matérn 3/2 kernel with a length scale for each feature: GPBoost with Vecchia's "
        "approximation, and the others exactly, on as many rows as they finish."
        + ("" if has_torch else " GPyTorch was not at hand."),
        accuracy,
        f"Our seconds for each part, with deviations for {TIMED_ROWS:,} new rows:",
        times,
    ]


if __name__ == "__main__":
    if sys.argv[1] == "--contestant":
        warnings.filterwarnings("ignore", "The optimal value found")
        with np.load(sys.argv[3]) as arrays:
            given = Rows(*arrays.values())
        print(json.dumps(CONTESTANTS[sys.argv[2]](given), default=float))
    else:
        print(json.dumps(section(Path(sys.argv[1]), Path(sys.argv[2]))))
