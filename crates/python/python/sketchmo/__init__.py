"""Exact kernel ridge regression and large linear systems, by randomized block methods.

`KernelRidge` replaces scikit-learn's estimator of that name, and `solve` solves Ax = b.
"""

from ._core import SAMPLERS, __version__
from ._kernel_ridge import KernelRidge
from ._options import SolverOptions
from ._report import Progress, Report, Solution
from ._solve import solve

__all__ = [
    "SAMPLERS",
    "KernelRidge",
    "Progress",
    "Report",
    "Solution",
    "SolverOptions",
    "__version__",
    "solve",
]
