"""The Gaussian process estimator."""

import copy
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel
from sklearn.utils import check_random_state

from . import _core
from . import _hyperparameters as hyperparameters
from ._deviations import explained, require_memory
from ._fast_kernel import NU_OF_FAMILY, FastKernel
from ._frames import new_rows, training_rows
from ._inputs import Floats, columns, floats, one_for_each, whole
from ._kernels import strips
from ._likelihood import GRADIENT_BYTES, Process, factor, log_density, log_density_by_factor
from ._options import SolverOptions
from ._parameters import settings, threads
from ._report import Progress
from ._worker import Worker

# Up to this many rows, the exact likelihood is maximised from the given start.
_FEW_ROWS = 2000
# Up to this many, it is maximised from where the blocks ended, and a factor gives the solution.
_MOST_ROWS_FOR_LIKELIHOOD = 5000
# Up to this many, covariances come from a factor, and so do the deviations of a fixed kernel.
_MOST_ROWS_FOR_FACTOR = 10_000
# The share of `max_seconds` that learning may take.
_LEARNING_SHARE = 0.5
_LEAST_SECONDS = 1e-3
# The n × n arrays that scikit-learn's kernels hold at once: for a matrix, and for each parameter.
_STORED_ARRAYS = 4
_STORED_ARRAYS_PER_PARAMETER = 3

_NAMES = ("auto", *NU_OF_FAMILY)
_FAST_FORM = ", or use a kernel of the form ConstantKernel * RBF or Matern + WhiteKernel"


class GaussianProcessRegressor(gaussian_process.GaussianProcessRegressor):
    """Exact Gaussian process regression, as a drop-in for scikit-learn's estimator of this name.

    A kernel of the form `ConstantKernel * RBF + WhiteKernel`, or with `Matern` for ν = 0.5, 1.5 or
    2.5, needs no stored matrix and works at any size. Every other kernel is stored.

    Parameters
    ----------
    kernel : scikit-learn kernel or str, default=None
        None is `ConstantKernel() * RBF()`. "auto" learns as `sketchmo fit --learn` does: a length
        scale for each feature, the signal, the noise, and the family that predicts best. "rbf",
        "matern12", "matern32" and "matern52" do the same for one family.
    alpha : float or ndarray of shape (n_samples,), default=1e-10
        A known noise variance of the training rows. Predictive deviations leave it out.
    optimizer : "fmin_l_bfgs_b", callable or None, default="fmin_l_bfgs_b"
        None keeps the kernel as it is. Past 2,000 rows the default starts with mini-batch momentum
        on blocks of neighbours, and past 5,000 it uses that alone. A callable always gets the exact
        likelihood, as in scikit-learn.
    n_restarts_optimizer : int, default=0
        Further starts, drawn within the bounds.
    normalize_y : bool, default=False
        Whether each target is given mean 0 and variance 1 for the fit.
    copy_X_train : bool, default=True
        Whether the training data are copied.
    n_targets : int, default=None
        The number of targets, for predictions before a fit.
    random_state : int, RandomState instance or None, default=None
        The source of the restarts and of the blocks. With None, the blocks are those of seed 0.
    tol : float, default=1e-8
        The largest relative residual to accept from an iterative solve.
    n_jobs : int, default=None
        Threads, as in `KernelRidge`.
    verbose : bool or int, default=False
        Whether to print progress to stderr, once a second.
    solver_options : dict, default=None
        The solver's settings, and the limits on seconds and memory: see `SolverOptions`.

    Attributes
    ----------
    kernel_ : scikit-learn kernel
        The kernel with its learned parameters.
    X_train_, y_train_ : ndarray
        The training rows, and their targets after `normalize_y`.
    alpha_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The weight of each training row in kernel space.
    L_ : ndarray of shape (n_samples, n_samples)
        The Cholesky factor of the covariance. Past 5,000 rows it is computed when first read.
    log_marginal_likelihood_value_ : float
        Likewise. Where no factor fits in memory it is an estimate, and warns of that.
    report_ : Report or None
        How the iterative solve went, if there was one.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had names that are all strings.

    Examples
    --------
    >>> X = np.linspace(0, 10, 50)[:, np.newaxis]
    >>> model = GaussianProcessRegressor("auto", normalize_y=True).fit(X, np.sin(X[:, 0]))
    >>> mean, deviation = model.predict([[1.5], [30.0]], return_std=True)
    >>> float(mean[0].round(2)), bool(deviation[0] < 0.01 < deviation[1])
    (1.0, True)
    """

    def __init__(
        self,
        kernel: Any = None,
        *,
        alpha: ArrayLike = 1e-10,
        optimizer: str | Callable[..., Any] | None = "fmin_l_bfgs_b",
        n_restarts_optimizer: int = 0,
        normalize_y: bool = False,
        copy_X_train: bool = True,
        n_targets: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        solver_options: SolverOptions | None = None,
    ) -> None:
        super().__init__(
            kernel,
            alpha=alpha,
            optimizer=optimizer,
            n_restarts_optimizer=n_restarts_optimizer,
            normalize_y=normalize_y,
            copy_X_train=copy_X_train,
            n_targets=n_targets,
            random_state=random_state,
        )
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.solver_options = solver_options

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Learn the kernel's parameters, and solve with them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), or a list of objects for such a kernel
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If the data or a parameter are unfit, or a stored matrix would pass the memory limit.
        numpy.linalg.LinAlgError
            If a covariance that is factored is not positive definite.
        """
        began = time.monotonic()
        self._check_parameters()
        for name in ("alpha_", "L_", "log_marginal_likelihood_value_"):
            self.__dict__.pop(name, None)
        self._take_data(X, y)

        _core.check_options(dict(self._process.options))
        limit = self._process.options.get("max_seconds")
        seconds = math.inf if limit is None else limit
        self._learn(deadline=began + _LEARNING_SHARE * seconds)

        left = max(began + seconds - time.monotonic(), _LEAST_SECONDS)
        self._solve(max_seconds=None if limit is None else left)
        return self

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the targets of new rows: from the prior, if there has been no fit.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features), or a list of objects for such a kernel
            The rows.
        return_std : bool, default=False
            Whether to return the standard deviations too. Past 5,000 training rows, or 10,000 for a
            fixed kernel, they are upper bounds whose median excess is under 2%, with a
            `ConvergenceWarning` if it may not be.
        return_cov : bool, default=False
            Whether to return the covariance too.

        Returns
        -------
        mean : ndarray of shape (n_queries,) or (n_queries, n_targets)
        std : ndarray of the same shape, with `return_std`
        cov : ndarray of shape (n_queries, n_queries) or with a last axis of n_targets, with
            `return_cov`
        """
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std or return_cov can be requested.")
        if not hasattr(self, "X_train_") and not isinstance(self.kernel, str):
            return super().predict(X, return_std, return_cov)
        if not hasattr(self, "alpha_"):
            raise NotFittedError("there is no kernel to predict with until a fit has finished")

        X = new_rows(self, X, **self._input_rules())
        mean = _without_lone_target(self._means(X) * self._y_train_std + self._y_train_mean)
        if return_std:
            deviations = np.multiply.outer(np.sqrt(self._variances(X)), self._y_train_std)
            return mean, _without_lone_target(deviations)
        if return_cov:
            covariances = np.multiply.outer(self._covariance(X), self._y_train_std**2)
            return mean, _without_lone_target(covariances)
        return mean

    def log_marginal_likelihood(
        self, theta: ArrayLike | None = None, eval_gradient: bool = False, clone_kernel: bool = True
    ) -> Any:
        """The log marginal likelihood of the training data.

        Parameters
        ----------
        theta : array-like of shape (n_kernel_params,), default=None
            The logarithms of the kernel's free parameters. None takes those of `kernel_`.
        eval_gradient : bool, default=False
            Whether to return the gradient in theta too, which needs theta and 24·n² bytes.
        clone_kernel : bool, default=True
            If false, `kernel_` is left with this theta.

        Returns
        -------
        value : float
            Where no factor fits in memory it is an estimate, and warns of that.
        gradient : ndarray of shape (n_kernel_params,), with `eval_gradient`
        """
        if theta is None:
            return super().log_marginal_likelihood(theta, eval_gradient, clone_kernel)
        if self._fast is None:
            self._require_stored_memory(eval_gradient)
            return super().log_marginal_likelihood(theta, eval_gradient, clone_kernel)

        theta = floats("theta", theta, (1,))
        kernel = self.kernel_.clone_with_theta(theta)
        if not clone_kernel:
            self.kernel_.theta = theta
        if eval_gradient:
            return self._process.likelihood_and_gradient(self._fast, theta)

        if not self._process.has_room(8):
            fast = replace(self._fast, values=np.array(self._fast.values_at(theta)))
            solved = self._process.solve(fast, self._process.y).dual_coef_ / fast.signal
            log_determinant = self._process.estimated_log_determinant(fast)
            return log_density(log_determinant, self._process.y, solved)
        try:
            lower = factor(kernel, self.X_train_, self._process.alpha, by_strips=True)
        except linalg.LinAlgError:
            return -np.inf
        return log_density_by_factor(lower, self._process.y)

    @cached_property
    def L_(self) -> Floats:
        """The lower Cholesky factor of the training rows' covariance."""
        process = self._process
        require_memory("the factor L_", 8 * len(process.x) ** 2, process.options)
        try:
            return factor(self.kernel_, process.x, process.alpha, self._fast is not None)
        except linalg.LinAlgError as error:
            problem = f"the kernel {self.kernel_} gives a matrix that is not positive definite"
            raise linalg.LinAlgError(f"{problem}; try a larger alpha") from error

    @cached_property
    def log_marginal_likelihood_value_(self) -> float:
        """The log marginal likelihood at the parameters of `kernel_`."""
        y = self._process.y
        if "L_" in vars(self):
            return log_density_by_factor(self.L_, y)
        if self._fast is None or self._process.has_room(8):
            return float(self.log_marginal_likelihood(self.kernel_.theta))
        log_determinant = self._process.estimated_log_determinant(self._fast)
        return log_density(log_determinant, y, columns(self.alpha_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # A name has no parameters, and so no prior.
        tags.requires_fit = isinstance(self.kernel, str)
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "alpha_")

    def _check_parameters(self) -> None:
        is_name = isinstance(self.kernel, str) and self.kernel in _NAMES
        if not (is_name or isinstance(self.kernel, Kernel | None)):
            choices = f"None, a scikit-learn kernel or one of {', '.join(_NAMES)}"
            raise ValueError(f"kernel is {self.kernel!r}, but it must be {choices}")
        if not (callable(self.optimizer) or self.optimizer in ("fmin_l_bfgs_b", None)):
            choices = "'fmin_l_bfgs_b', a callable or None"
            raise ValueError(f"optimizer is {self.optimizer!r}, but it must be {choices}")
        if is_name and self.optimizer != "fmin_l_bfgs_b":
            raise ValueError(f"kernel is {self.kernel!r}, which needs the default optimizer")

        for name in ("normalize_y", "copy_X_train"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} is {getattr(self, name)!r}, but it must be a bool")
        whole("n_restarts_optimizer", self.n_restarts_optimizer, 0)
        if self.n_targets is not None:
            whole("n_targets", self.n_targets, 1)

    def _input_rules(self) -> dict[str, Any]:
        if getattr(self.kernel, "requires_vector_input", True):
            return {"dtype": np.float64}
        return {"dtype": None, "ensure_2d": False}

    def _take_data(self, X: Any, y: ArrayLike) -> None:
        X, y = training_rows(self, X, y, multi_output=True, y_numeric=True, **self._input_rules())
        y = floats("y", y, (1, 2))
        targets = columns(y).shape[1]
        if self.n_targets not in (None, targets):
            raise ValueError(f"y has {targets} targets, but n_targets is {self.n_targets}")

        # These two have scikit-learn's names, which libraries that build on it read.
        self._y_train_mean = np.zeros(targets)
        self._y_train_std = np.ones(targets)
        if self.normalize_y:
            self._y_train_mean = columns(y).mean(axis=0)
            deviations = columns(y).std(axis=0)
            is_constant = deviations <= 10 * np.finfo(float).eps * np.abs(self._y_train_mean)
            self._y_train_std = np.where(is_constant, 1.0, deviations)
            y = (y - self._y_train_mean) / self._y_train_std

        self.X_train_ = X.copy() if self.copy_X_train else X
        self.y_train_ = y.copy() if self.copy_X_train else y
        is_numeric = X.dtype == np.float64 and X.ndim == 2

        # From a copy, so that the restarts are those that scikit-learn would draw.
        seed = 0 if self.random_state is None else copy.copy(self.random_state)
        self._process = Process(
            x=floats("X", self.X_train_, (2,)) if is_numeric else self.X_train_,
            y=columns(self.y_train_),
            alpha=one_for_each("alpha", self.alpha, len(X), "row"),
            threads=threads(self.n_jobs),
            options=settings(self.solver_options, self.tol, seed),
        )

    def _set_kernel(self, kernel: Any) -> None:
        self.kernel_ = kernel
        self._fast: FastKernel | None = None
        if kernel.requires_vector_input:
            self._fast = FastKernel.of(kernel, self.X_train_.shape[1])

    def _is_small(self, most_rows: int, bytes_per_entry: int) -> bool:
        """Whether a matrix is stored: because the kernel needs it, or the rows are this few."""
        is_few = len(self.X_train_) <= most_rows and self._process.has_room(bytes_per_entry)
        return self._fast is None or is_few

    def _require_stored_memory(self, with_gradient: bool) -> None:
        arrays = _STORED_ARRAYS
        if with_gradient:
            arrays += _STORED_ARRAYS_PER_PARAMETER * self.kernel_.n_dims + self._process.y.shape[1]
        what = f"the stored matrix of {self.kernel_} on {len(self.X_train_)} rows"
        require_memory(
            what, 8 * arrays * len(self.X_train_) ** 2, self._process.options, _FAST_FORM
        )

    def _learn(self, deadline: float) -> None:
        process = self._process
        worker = Worker(process.threads, _print_learning if self.verbose else None, interval=1.0)
        if isinstance(self.kernel, str):
            self._set_kernel(hyperparameters.pick_kernel(self.kernel, process, worker))
            return

        self._set_kernel(ConstantKernel() * RBF() if self.kernel is None else clone(self.kernel))
        if self.optimizer is None or self.kernel_.n_dims == 0:
            return

        bounds = self.kernel_.bounds
        generator = check_random_state(self.random_state)
        restarts = hyperparameters.random_starts(self.n_restarts_optimizer, bounds, generator)
        starts = [self.kernel_.theta, *restarts]

        is_exact = callable(self.optimizer) or self._is_small(_FEW_ROWS, GRADIENT_BYTES)
        if self._fast is not None and not is_exact:
            starts = [
                hyperparameters.by_blocks(self._fast, starts, bounds, process, worker, deadline)
            ]

        theta = starts[0]
        if is_exact or self._is_small(_MOST_ROWS_FOR_LIKELIHOOD, GRADIENT_BYTES):
            minimise: Callable[..., Any] = partial(
                hyperparameters.by_quasi_newton, deadline=deadline
            )
            if callable(self.optimizer):
                minimise = self.optimizer
            optima = [minimise(self._loss, start, bounds=bounds) for start in starts]
            theta, _ = min(optima, key=lambda optimum: optimum[1])

        self._set_kernel(self.kernel_.clone_with_theta(theta))
        hyperparameters.warn_if_at_bounds(self.kernel_)

    def _loss(self, theta: Floats, eval_gradient: bool = True) -> Any:
        if not eval_gradient:
            return -self.log_marginal_likelihood(theta)
        value, gradient = self.log_marginal_likelihood(theta, eval_gradient=True)
        return -value, -gradient

    def _solve(self, max_seconds: float | None) -> None:
        self._model = None
        self.report_ = None
        if self._fast is None:
            self._require_stored_memory(with_gradient=False)

        if self._fast is None or self._is_small(_MOST_ROWS_FOR_LIKELIHOOD, 8):
            self.alpha_ = linalg.cho_solve((self.L_, True), self.y_train_, check_finite=False)
            self.log_marginal_likelihood_value_ = log_density_by_factor(self.L_, self._process.y)
            return

        hurried = replace(
            self._process, options={**self._process.options, "max_seconds": max_seconds}
        )
        self._model = hurried.solve(self._fast, self.y_train_, bool(self.verbose))
        self.report_ = self._model.report_
        self.alpha_ = self._model.dual_coef_ / self._fast.signal

    def _between(self, X: Any) -> Floats:
        return floats("the kernel matrix", self.kernel_(X, self.X_train_), (2,))

    def _means(self, X: Any) -> Floats:
        if self._model is not None:
            return columns(self._model.predict(X))
        pieces = strips(len(X), len(self.X_train_))
        return np.vstack([self._between(X[rows]) @ columns(self.alpha_) for rows in pieces])

    def _variances(self, X: Any) -> Floats:
        # Bounds are several times faster, but a fixed kernel should give what scikit-learn's does.
        is_fixed = self.optimizer is None or self.kernel_.n_dims == 0
        most_rows = _MOST_ROWS_FOR_FACTOR if is_fixed else _MOST_ROWS_FOR_LIKELIHOOD
        if self._fast is not None and not self._is_small(most_rows, 8):
            return self._process.variances(self._fast, floats("X", X, (2,)))
        variances: Floats = self.kernel_.diag(X) - explained(self.L_, self._between, X)
        return variances.clip(min=0)

    def _covariance(self, X: Any) -> Floats:
        entries = len(X) * (len(X) + len(self.X_train_))
        require_memory(
            "return_cov", 8 * 3 * entries, self._process.options, ", or ask for fewer rows"
        )

        k = self._between(X).T
        if self._fast is not None and not self._is_small(_MOST_ROWS_FOR_FACTOR, 8):
            by_data = k.T @ self._process.solve(self._fast, k / self._fast.signal).dual_coef_
            by_data = (by_data + by_data.T) / 2
        else:
            whitened = linalg.solve_triangular(self.L_, k, lower=True, check_finite=False)
            by_data = whitened.T @ whitened
        covariance: Floats = self.kernel_(X) - by_data
        return covariance


def _without_lone_target(values: Floats) -> Floats:
    """Drops the last axis, that of the targets, if there is one target."""
    return values[..., 0] if values.shape[-1] == 1 else values


def _print_learning(progress: Progress) -> None:
    print(f"[sketchmo] {progress.seconds:7.1f} s learning the kernel", file=sys.stderr)
