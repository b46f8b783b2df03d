"""The example of the guide to Gaussian processes runs as printed."""

import re
from pathlib import Path

import numpy as np


def test_the_interval_holds_the_curve_and_widens_away_from_the_rows():
    guide = (Path(__file__).parents[3] / "docs/gaussian-processes.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)[0], names)

    new, mean, std = (names[name] for name in ("new", "mean", "std"))
    among_rows = new < 4
    curve = np.sin(2 * new) + 0.3 * new
    assert (np.abs(mean - curve) < 1.96 * std)[among_rows].all()
    assert std[-1] > 3 * std[among_rows].max()
