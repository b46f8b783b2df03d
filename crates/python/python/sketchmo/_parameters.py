"""The parameters that the estimators share, as the solver's settings."""

from collections.abc import Mapping
from numbers import Integral

from joblib import cpu_count
from sklearn.utils import check_random_state

from ._inputs import number, whole

# The solver's settings for which an estimator has a parameter of its own.
_PARAMETER_OF_OPTION = {"tol": "tol", "seed": "random_state", "threads": "n_jobs"}


def threads(n_jobs: int | None) -> int | None:
    """The number of threads, where -1 is all cores and -2 all but one."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, Integral) and n_jobs < 0:
        return max(1, int(cpu_count() + 1 + n_jobs))
    return whole("n_jobs", n_jobs, 1)


def settings(solver_options: object, tol: object, random_state: object) -> dict[str, object]:
    """`solver_options`, with the tolerance and a seed."""
    given = {} if solver_options is None else solver_options
    if not isinstance(given, Mapping):
        raise ValueError(f"solver_options is {given!r}, but it must be a dict or None")
    for name, parameter in _PARAMETER_OF_OPTION.items():
        if name in given:
            raise ValueError(f"solver_options holds {name!r}; set the parameter {parameter}")

    seed = random_state
    if not isinstance(seed, Integral):
        seed = check_random_state(seed).randint(2**31 - 1)
    return {**given, "tol": number("tol", tol, 0), "seed": seed}
