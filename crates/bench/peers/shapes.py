"""The section `shapes`: our `KernelRidge` beside scikit-learn's, on data of many shapes.

A third argument, such as 0.1, takes that share of the rows, and further ones pick shapes by a part
of their names.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from peers import Array, fastest
from scipy import sparse
from sklearn import kernel_ridge
from sklearn.linear_model import Ridge
from sklearn.preprocessing import normalize

import sketchmo

RBF: dict[str, Any] = {"kernel": "rbf", "gamma": 0.5, "alpha": 0.1}
LINEAR: dict[str, Any] = {"kernel": "linear", "alpha": 0.1}
QUERIES = 4000
# A call is repeated until it has had this long, and the fastest counts.
LEAST_SECONDS = 1.0
PREDICTIONS = 3
# OpenBLAS's threads spin for about a tenth of a second after a call, and would slow the next.
REST_SECONDS = 0.3
HEADER = [
    "shape",
    "method",
    "fit, seconds",
    "scikit-learn's over ours",
    "predict, seconds",
    "scikit-learn's over ours",
    "difference",
]


@dataclass(frozen=True)
class Shape:
    name: str
    make: Callable[[], tuple[Any, Array]]
    settings: dict[str, Any]
    is_beside_ridge: bool = False


def embeddings(rows: int, features: int) -> tuple[Array, Array]:
    """Unit vectors with a decaying spectrum, as text and image encoders give."""
    random = np.random.default_rng(1)
    x = normalize(random.normal(size=(rows, features)) / np.sqrt(np.arange(1, features + 1)))
    return x, np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2] + 0.1 * random.normal(size=rows)


def bag_of_words(rows: int, words: int = 100_000, entries: int = 100) -> tuple[Any, Array]:
    """Unit rows of weighted words, whose frequencies follow Zipf's law."""
    random = np.random.default_rng(2)
    frequencies = 1 / np.arange(10, words + 10)
    draws = random.choice(words, size=(rows, 2 * entries), p=frequencies / frequencies.sum())
    chosen = np.array([list(dict.fromkeys(row))[:entries] for row in draws.tolist()]).ravel()

    values = np.log(chosen + 10) * random.uniform(0.5, 1.5, size=len(chosen))
    starts = np.arange(rows + 1) * entries
    x = normalize(sparse.csr_matrix((values, chosen, starts), shape=(rows, words)))
    x.sort_indices()
    return x, x @ random.normal(size=words) + 0.1 * random.normal(size=rows)


def shapes(casp: Array, share: float) -> Iterator[Shape]:
    features = (casp[:, :-1] - casp[:, :-1].mean(axis=0)) / casp[:, :-1].std(axis=0)
    target = casp[:, -1] - casp[:, -1].mean()

    def table(rows: int) -> tuple[Array, Array]:
        return features[:rows], target[:rows]

    def many_targets(rows: int, targets: int) -> tuple[Array, Array]:
        directions = np.random.default_rng(3).normal(size=(features.shape[1], targets))
        return features[:rows], np.sin(features[:rows] @ directions)

    few, n, texts, every = (round(share * rows) for rows in (1000, 8000, 10_000, len(casp)))
    yield Shape(f"CASP, {few} rows", partial(table, few), RBF)
    yield Shape(f"CASP, {n} rows", partial(table, n), RBF)
    yield Shape("the same, λ = 1e-4", partial(table, n), RBF | {"alpha": 1e-4})
    yield Shape("the same, λ = 1e-6", partial(table, n), RBF | {"alpha": 1e-6})
    for targets in (50, 500):
        yield Shape(f"the same, {targets} targets", partial(many_targets, n, targets), RBF)
    for width in (100, 384, 2000):
        yield Shape(f"{n} embeddings of {width} features", partial(embeddings, n, width), RBF)
    yield Shape("the last, linear", partial(embeddings, n, 2000), LINEAR)
    yield Shape(f"{texts} bags of words", partial(bag_of_words, texts), RBF)
    yield Shape("the same bags, linear", partial(bag_of_words, texts), LINEAR)
    name = f"CASP, {every} rows, linear, beside Ridge"
    yield Shape(name, partial(table, every), LINEAR, is_beside_ridge=True)


def after_rest(call: Callable[[], object], least_runs: int = 1) -> float:
    time.sleep(REST_SECONDS)
    return fastest(call, least_runs, LEAST_SECONDS)


def compare(shape: Shape) -> list[str]:
    x, y = shape.make()
    queries = x[:QUERIES]
    ours = sketchmo.KernelRidge(**shape.settings)
    if shape.is_beside_ridge:
        theirs = Ridge(shape.settings["alpha"], fit_intercept=False)
    else:
        theirs = kernel_ridge.KernelRidge(**shape.settings)

    our_fit = after_rest(partial(ours.fit, x, y))
    our_predict = after_rest(partial(ours.predict, queries), PREDICTIONS)
    their_fit = after_rest(partial(theirs.fit, x, y))
    their_predict = after_rest(partial(theirs.predict, queries), PREDICTIONS)
    expected = theirs.predict(queries)
    difference = np.linalg.norm(ours.predict(queries) - expected) / np.linalg.norm(expected)

    report = ours.report_
    row = [
        shape.name,
        report.method if report.converged else f"{report.method}, {report.stop}",
        f"{our_fit:.3g}",
        f"{their_fit / our_fit:.2f}",
        f"{our_predict:.2g}",
        f"{their_predict / our_predict:.2f}",
        f"{difference:.0e}",
    ]
    print(*row, sep=" | ", file=sys.stderr)
    return row


if __name__ == "__main__":
    casp = pd.read_csv(Path(sys.argv[1]) / "casp.csv").to_numpy(float)
    share = float(sys.argv[3]) if len(sys.argv) > 3 else 1.0
    parts = sys.argv[4:] or [""]

    every_shape = shapes(np.random.default_rng(0).permutation(casp), share)
    rows = [compare(shape) for shape in every_shape if any(part in shape.name for part in parts)]
    title = (
        "Unless a row says otherwise: rbf, γ = 0.5, λ = 0.1. "
        f"Predictions are for up to {QUERIES} rows:"
    )
    print(json.dumps([title, [HEADER, *rows]]))
