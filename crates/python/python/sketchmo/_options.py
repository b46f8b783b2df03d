"""The names and types of the solver's settings."""

from typing import Literal, TypedDict


class SolverOptions(TypedDict, total=False):
    """The command line's solver flags. Whatever is left out, or None, is chosen from the problem.

    Attributes
    ----------
    method : str
        "auto" (the default), "cd", "chained-cd", "kaczmarz", "extended-kaczmarz",
        "sketch-project", "sgd", "cdpp", "cg", "neighbour-cg" (for fits), "lsmr" or "direct".
    sampler : str
        A name in `sketchmo.SAMPLERS`. The sketches among them are for sketch-and-project only.
    block_size, batch_size : int
        Indices in a block, and blocks in an iteration.
    momentum : {"none", "hbm", "nag"}
        Plain steps, heavy ball or Nesterov.
    omega : float
        How much of the step the momentum term sees: 0 is heavy ball, and `alpha` is Nesterov.
    alpha : float
        The step size, 1 by default. It is not the ridge.
    beta : float or str
        A number in [0, 1), "simple", "adaptive", "line-search" or "kappa=K".
    rank : int
        The rank of the deflation or of CG's preconditioner.
    mu_nu : (float, float)
        CDpp's parameters for one block. Without them it tunes itself.
    mix : bool
        Whether to store a symmetric matrix and mix it with a Hadamard transform first.
    precision : {"single", "double"}
        The precision of products between the float64 checks.
    full_product : bool
        Whether to evaluate every kernel entry, even where a hierarchical product is faster.
    full_check : bool
        Whether a fit with hierarchical products checks its final residual with the full one.
    max_iterations, max_passes, max_seconds
        Budgets, in iterations, passes over the matrix and wall time.
    max_memory : int
        The limit in bytes on the solver's own arrays; by default 4 GiB beyond what the data need,
        if the system has that. Where the system has too little, the error is a `MemoryError`.
    backend : {"faer", "blas"}
        "blas" needs a build with the `openblas` feature.
    """

    method: str | None
    sampler: str | None
    block_size: int | None
    batch_size: int | None
    momentum: Literal["none", "hbm", "nag"] | None
    omega: float | None
    alpha: float | None
    beta: float | str | None
    rank: int | None
    mu_nu: tuple[float, float] | None
    mix: bool | None
    precision: Literal["single", "double"] | None
    full_product: bool | None
    full_check: bool | None
    max_iterations: int | None
    max_passes: float | None
    max_seconds: float | None
    max_memory: int | None
    backend: Literal["faer", "blas"] | None
