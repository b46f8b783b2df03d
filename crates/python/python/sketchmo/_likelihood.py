"""The marginal likelihood of a Gaussian process whose kernel is a `FastKernel`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from . import _core
from ._deviations import Posterior, bounded, memory_limit, require_memory
from ._fast_kernel import FastKernel
from ._inputs import Floats
from ._kernel_ridge import KernelRidge
from ._kernels import strips
from ._worker import Worker

# Bytes for each entry of the covariance while its gradient is taken: L, its inverse and the slopes.
GRADIENT_BYTES = 24
# The least noise of a row, as a share of the noisiest row's, which keeps its weight finite.
_LEAST_NOISE_SHARE = 1e-100
# An estimated determinant measures this many rows at each doubling.
_MEASURED_ROWS = 2048


def factor(kernel: Any, x: Any, alpha: Floats, by_strips: bool) -> Floats:
    """The lower Cholesky factor of the covariance. Only a `FastKernel` is built `by_strips`."""
    if by_strips:
        covariance = np.empty((len(x), len(x)))
        for rows in strips(len(x), len(x)):
            covariance[rows] = kernel(x[rows], x)
        np.fill_diagonal(covariance, kernel.diag(x))
    else:
        covariance = kernel(x)
    covariance[np.diag_indices_from(covariance)] += alpha

    # Transposed into LAPACK's order, so that it is factored in place.
    lower: Floats = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    return lower


def log_density(log_determinant: float, y: Floats, solved: Floats) -> float:
    """log N(y; 0, C), summed over the columns of y, where `solved` is C⁻¹y."""
    rows, targets = y.shape
    return -0.5 * float(np.vdot(y, solved) + targets * (log_determinant + rows * np.log(2 * np.pi)))


def log_density_by_factor(lower: Floats, y: Floats) -> float:
    """As `log_density`, from the Cholesky factor of C."""
    solved = linalg.cho_solve((lower, True), y, check_finite=False)
    return log_density(2 * np.log(lower.diagonal()).sum(), y, solved)


@dataclass(frozen=True)
class Process:
    """Training rows, their known noise, and the resources for working on them."""

    x: Floats
    y: Floats
    alpha: Floats
    threads: int | None
    options: Mapping[str, Any]

    def has_room(self, bytes_per_entry: int) -> bool:
        """Whether a matrix over the rows fits in memory."""
        return bytes_per_entry * len(self.x) ** 2 <= memory_limit(self.options)

    def likelihood_and_gradient(self, fast: FastKernel, theta: Floats) -> tuple[float, Floats]:
        """The exact log marginal likelihood, and its gradient in theta."""
        needed = GRADIENT_BYTES * len(self.x) ** 2
        require_memory("the gradient of the marginal likelihood", needed, self.options)

        training = fast.training(self.x, self.y, self.alpha)
        values = fast.values_at(theta)
        loss = Worker(self.threads).run(lambda call: _core.marginal_loss(call, training, values))
        if loss is None:
            return -np.inf, np.zeros(len(theta))

        value, gradient = loss
        targets = self.y.shape[1]
        return -targets * value, -targets * np.array(gradient)[fast.free]

    def solve(self, fast: FastKernel, b: Floats, verbose: bool = False) -> KernelRidge:
        """A model whose coefficients are C⁻¹b times the signal variance."""
        ridge, weights = self._ridge_and_weights(fast)
        options = dict(self.options)
        parts = fast.parts()
        model = KernelRidge(
            ridge,
            kernel=parts.name,
            gamma=parts.gammas,
            tol=options.pop("tol"),
            random_state=options.pop("seed"),
            n_jobs=self.threads,
            verbose=verbose,
            solver_options=options,  # type: ignore[arg-type]
        )
        return model.fit(self.x, b, weights)

    def variances(self, fast: FastKernel, queries: Floats, given: Any = slice(None)) -> Floats:
        """Upper bounds on the variances at the queries, White noise included, given some rows."""
        ridge, weights = self._ridge_and_weights(fast)
        points = self.x[given]
        posterior = Posterior(
            kernel=fast.parts(),
            points=points,
            coefficients=np.zeros((len(points), 1)),
            ridge=ridge,
            weights=weights[given].tolist(),
            signal_deviations=[np.sqrt(fast.signal)],
            new_noise=fast.noise / fast.signal,
        )
        return bounded(posterior, queries, Worker(self.threads), self.options)[:, 0] ** 2

    def estimated_log_determinant(self, fast: FastKernel) -> float:
        """An estimate for rows that are too many for a factor, with a warning that says so.

        In a random order, log det C is the sum over the rows of the log variance of each, given
        those before it. That is measured at each doubling of the rows, and interpolated between.
        """
        warnings.warn(
            "the covariance is too large to factor within max_memory, so the determinant in the "
            "log marginal likelihood is an estimate",
            stacklevel=4,
        )
        size = len(self.x)
        order = np.random.default_rng(self.options["seed"]).permutation(size)
        last = max(size - _MEASURED_ROWS, size // 2, 1)
        counts = sorted({*(2**power for power in range(last.bit_length())), last})

        means = []
        for count in counts:
            measured = order[count:][:_MEASURED_ROWS]
            variances = self.variances(fast, self.x[measured], order[:count])
            means.append(np.log(variances + self.alpha[measured]).mean())

        first_row = np.log(fast.signal + fast.noise + self.alpha[order[0]])
        others = np.interp(np.log(np.arange(1, size)), np.log(counts), means)
        return float(first_row + others.sum())

    def _ridge_and_weights(self, fast: FastKernel) -> tuple[float, Floats]:
        """Each row's noise over the signal variance, as ridge/weight."""
        shifts = (fast.noise + self.alpha) / fast.signal
        ridge = float(shifts.max())
        if ridge == 0:
            return ridge, np.ones(len(shifts))
        return ridge, 1 / np.maximum(shifts / ridge, _LEAST_NOISE_SHARE)
