"""Finding the parameters of a Gaussian process's kernel."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from . import _core
from ._fast_kernel import FastKernel, Search, learned_kernel
from ._inputs import Floats
from ._likelihood import Process
from ._worker import Worker

# scikit-learn's form: the loss at theta, and its gradient too if the flag is set.
Objective = Callable[..., Any]

# A logarithm this near to a bound is held by it. Stochastic steps never rest exactly on one.
_NEAR_BOUND = 0.02


def pick_kernel(name: str, process: Process, worker: Worker) -> Any:
    """The kernel that `sketchmo fit --learn` finds, of the named family or of the best."""
    family = None if name == "auto" else name
    options = dict(process.options)
    picked = worker.run(lambda call: _core.pick_kernel(call, family, process.x, process.y, options))
    if not picked["is_complete"]:
        _warn_of_time()
    return learned_kernel(picked)


def by_blocks(
    fast: FastKernel,
    starts: Sequence[Floats],
    bounds: Floats,
    process: Process,
    worker: Worker,
    deadline: float,
) -> Floats:
    """The theta that mini-batch momentum reaches from the best of the starts and the data's own."""
    low, high = bounds.T
    own_start = fast.theta_of_data(process.x, process.y)
    search = Search(
        starts=[fast.values_at(start.clip(low, high)) for start in [own_start, *starts]],
        low=fast.values_at(low.clip(min=np.log(np.finfo(float).tiny))),
        high=fast.values_at(high),
        seed=process.options["seed"],
        max_seconds=deadline - time.monotonic(),
    )

    training = fast.training(process.x, process.y, process.alpha)
    values, is_complete = worker.run(lambda call: _core.learn(call, training, search))
    if not is_complete:
        _warn_of_time()
    theta: Floats = np.log(np.array(values)[fast.free]).clip(low, high)
    return theta


def by_quasi_newton(
    objective: Objective, start: Floats, bounds: Floats, deadline: float
) -> tuple[Floats, float]:
    """The theta that L-BFGS-B reaches, and its loss."""

    def stop_when_late(_: Floats) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    result = optimize.minimize(
        objective, start, method="L-BFGS-B", jac=True, bounds=bounds, callback=stop_when_late
    )
    if not result.success and time.monotonic() > deadline:
        _warn_of_time()
    elif not result.success:
        message = f"L-BFGS-B stopped short of an optimum of the likelihood: {result.message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return result.x, result.fun


def random_starts(count: int, bounds: Floats, generator: np.random.RandomState) -> list[Floats]:
    """Starts that are uniform in the logarithms of the parameters."""
    if count > 0 and not np.isfinite(bounds).all():
        raise ValueError("n_restarts_optimizer is positive, so every bound must be finite")
    return [generator.uniform(bounds[:, 0], bounds[:, 1]) for _ in range(count)]


def warn_if_at_bounds(kernel: Any) -> None:
    """Names the parameters that a bound has held back."""
    free = [parameter for parameter in kernel.hyperparameters if not parameter.fixed]
    names = [parameter.name for parameter in free for _ in range(parameter.n_elements)]
    is_at_bound = np.isclose(kernel.bounds, kernel.theta[:, np.newaxis], atol=_NEAR_BOUND).any(
        axis=1
    )

    held = dict.fromkeys(name for name, at in zip(names, is_at_bound, strict=True) if at)
    if held:
        message = f"{', '.join(held)} ended close to a bound; a wider one may fit better"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)


def _warn_of_time() -> None:
    message = "learning was cut short at half of max_seconds, so the kernel may be poor"
    warnings.warn(message, ConvergenceWarning, stacklevel=5)
