"""The README's Python example runs as printed."""

import re
from pathlib import Path

import numpy as np


def test_the_example_learns_a_smooth_function():
    readme = (Path(__file__).parents[3] / "README.md").read_text(encoding="utf-8")
    [example] = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)
    X = np.random.default_rng(0).uniform(-2, 2, size=(2000, 2))
    names = {"X": X, "y": np.sin(X[:, 0]), "X_new": X[:50] / 2}
    exec(example, names)
    np.testing.assert_allclose(names["predictions"], np.sin(X[:50, 0] / 2), atol=0.02)
    np.testing.assert_allclose(names["mean"], np.sin(X[:50, 0] / 2), atol=0.02)
    np.testing.assert_allclose(names["weights"], np.linalg.lstsq(X, names["y"])[0], atol=1e-9)
