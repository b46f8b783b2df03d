"""Fits on two features, which take hierarchical products."""

import numpy as np
from numpy.testing import assert_allclose

from sketchmo import KernelRidge


def test_a_map_agrees_with_the_full_product_and_says_how_it_was_checked():
    random = np.random.default_rng(0)
    x = random.uniform(size=(8000, 2))
    y = np.sin(5 * x[:, 0]) * x[:, 1] + 0.1 * random.normal(size=len(x))
    # More than one chunk.
    queries = random.uniform(size=(40000, 2))

    def fit(**options):
        return KernelRidge(0.01, kernel="matern32", gamma=2, solver_options=options).fit(x, y)

    fast = fit()
    full = fit(full_product=True)
    assert fast.report_.residual_check == "sampled"
    assert full.report_.residual_check == "exact"
    assert fit(full_check=True).report_.residual_check == "exact"
    assert_allclose(fast.predict(queries), full.predict(queries), atol=1e-6)
