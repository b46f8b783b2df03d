"""Exact kernel ridge regression and large linear systems, by randomized block methods.

`KernelRidge` and `GaussianProcessRegressor` replace scikit-learn's estimators of those names, and
`solve` solves Ax = b.
"""

from ._core import SAMPLERS, __version__
from ._factorization import Factorization
from ._gaussian_process import GaussianProcessRegressor
from ._kernel_ridge import KernelRidge
from ._options import SolverOptions
from ._report import Progress, Report, Solution
from ._solve import solve

__all__ = [
    "SAMPLERS",
    "Factorization",
    "GaussianProcessRegressor",
    "KernelRidge",
    "Progress",
    "Report",
    "Solution",
    "SolverOptions",
    "__version__",
    "solve",
]
