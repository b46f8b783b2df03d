"""Data that the tests share."""

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def regression(rng):
    """Makes rows with positive features, three noisy targets, and new rows."""

    def make(rows=60, features=4):
        X = rng.uniform(0, 2, (rows, features))
        queries = rng.uniform(0, 2, (25, features))
        y = np.sin(X @ rng.normal(size=(features, 3))) + 0.1 * rng.normal(size=(rows, 3))
        return X, y, queries

    return make
