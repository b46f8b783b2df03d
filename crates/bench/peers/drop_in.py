"""The section `python`: our `KernelRidge` beside scikit-learn's, at sizes that both can fit."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import Array, fastest
from sklearn import kernel_ridge

import sketchmo

SIZES = [500, 2000, 8000]
SETTINGS: dict[str, Any] = {"kernel": "rbf", "gamma": 0.1, "alpha": 0.16}
HEADER = ["rows", "our seconds", "scikit-learn's", "its time over ours", "largest difference"]


def compare(table: Array) -> list[str]:
    features, y = table[:, :-1], table[:, -1]
    x = (features - features.mean(axis=0)) / features.std(axis=0)

    ours = sketchmo.KernelRidge(**SETTINGS)
    theirs = kernel_ridge.KernelRidge(**SETTINGS)
    our_seconds = fastest(partial(ours.fit, x, y))
    their_seconds = fastest(partial(theirs.fit, x, y))
    difference = np.abs(ours.predict(x) - theirs.predict(x)).max()

    return [
        str(len(y)),
        f"{our_seconds:.3f}",
        f"{their_seconds:.3f}",
        f"{their_seconds / our_seconds:.2f}",
        f"{difference:.1e}",
    ]


if __name__ == "__main__":
    california = pd.read_csv(Path(sys.argv[1]) / "california_housing.csv").to_numpy(float)
    shuffled = np.random.default_rng(0).permutation(california)
    rows = [compare(shuffled[:size]) for size in SIZES if size <= len(shuffled)]
    print(json.dumps(["Random rows of California, rbf, γ = 0.1, λ = 0.16:", [HEADER, *rows]]))
