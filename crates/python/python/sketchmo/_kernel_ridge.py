"""The scikit-learn estimator."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from ._deviations import RidgeModel
from ._dual import Dual, predict
from ._frames import for_each_feature, new_rows, training_rows
from ._inputs import Floats, columns, floats, one_for_each
from ._kernels import Kernel
from ._linear import FeatureWeights
from ._options import SolverOptions
from ._parameters import settings, threads
from ._report import warn_if_short
from ._worker import Worker, print_progress


class KernelRidge(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Exact kernel ridge regression, as a drop-in for `sklearn.kernel_ridge.KernelRidge`.

    It solves (K + alpha·I)·w = y to a tolerance. The linear, cosine, polynomial, RBF, Laplacian and
    Matérn kernels need no stored K, and keep sparse rows sparse. Nothing is scaled, and there is no
    intercept unless you ask for one.

    Parameters
    ----------
    alpha : float or array-like of shape (n_targets,), default=1
        The ridge. Targets with the same value are solved together.
    kernel : str or callable, default="linear"
        Any name that `sklearn.metrics.pairwise_kernels` takes, "precomputed", "matern12",
        "matern32", "matern52", or a symmetric function of two rows.
    gamma : float or array-like of shape (n_features,), default=None
        As in scikit-learn; None is 1/n_features (1 for "chi2"). For the Matérn kernels it is one
        over the length scale. The kernels that need no stored K also take one per feature.
    degree : float, default=3
        The degree of the polynomial kernel.
    coef0 : float, default=1
        The constant term of the polynomial and sigmoid kernels.
    kernel_params : dict, default=None
        Keyword arguments for a callable kernel.
    fit_intercept : bool, default=False
        Whether each target's weighted mean is taken out before the fit, and added to predictions.
    tol : float, default=1e-8
        The largest relative residual to accept. Without weights, the error of the predictions on
        the training rows is at most tol·‖y‖.
    random_state : int, RandomState instance or None, default=0
        The source of the solver's seed. It changes the result only within `tol`.
    n_jobs : int, default=None
        Threads; -1 is all cores, -2 all but one. None is RAYON_NUM_THREADS, or else
        OMP_NUM_THREADS, which joblib sets in its workers, or else all cores.
    verbose : bool or int, default=False
        Whether to print progress to stderr, once a second.
    solver_options : dict, default=None
        The method, its settings and the budgets: see `SolverOptions`.

    Attributes
    ----------
    dual_coef_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The weight of each training row in kernel space.
    intercept_ : float or ndarray of shape (n_targets,)
        Zero unless `fit_intercept` is set.
    X_fit_ : ndarray or sparse matrix of shape (n_samples, n_features)
        The training rows as numbers, or the precomputed kernel matrix.
    report_ : Report
        How the solve went. With several alphas: the worst solve, with the work of all.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had names that are all strings.

    Examples
    --------
    >>> model = KernelRidge(alpha=1).fit([[1.0], [2.0]], [1.0, 2.0])
    >>> model.predict([[6.0]]).round(6)
    array([5.])
    """

    def __init__(
        self,
        alpha: ArrayLike = 1,
        *,
        kernel: str | Callable[..., float] = "linear",
        gamma: ArrayLike | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: Mapping[str, Any] | None = None,
        fit_intercept: bool = False,
        tol: float = 1e-8,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        solver_options: SolverOptions | None = None,
    ) -> None:
        self.alpha = alpha
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.solver_options = solver_options

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, with a `ConvergenceWarning` if the solver stops short of `tol`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training rows, or their kernel matrix if `kernel` is "precomputed". In a DataFrame,
            a date is a number of days, and a column of text has an indicator for each value.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : float or array-like of shape (n_samples,), default=None
            A row of weight w counts as w rows.

        Returns
        -------
        self
        """
        X, y = training_rows(
            self, X, y, accept_sparse="csr", dtype=np.float64, multi_output=True, y_numeric=True
        )
        given = floats("y", y, (1, 2))
        targets = columns(given)
        weights = _weights(sample_weight, X.shape[0])

        alphas = one_for_each("alpha", self.alpha, targets.shape[1], "target")
        kernel = self._kernel()
        kernel.check(X.shape[1])
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise ValueError(f"fit_intercept is {self.fit_intercept!r}, but it must be a bool")

        means = np.zeros(targets.shape[1])
        if self.fit_intercept:
            means += np.average(targets, axis=0, weights=weights)

        worker = Worker(
            threads(self.n_jobs), print_progress if self.verbose else None, interval=1.0
        )
        options = settings(self.solver_options, self.tol, self.random_state)
        dual = Dual(kernel, X, weights, worker, options)
        solved = dual.solve(targets - means if self.fit_intercept else targets, alphas)
        coefficients = solved.coefficients

        self.report_ = solved.report
        self.dual_coef_ = coefficients[:, 0] if given.ndim == 1 else coefficients
        self.intercept_: float | Floats = float(means[0]) if given.ndim == 1 else means
        self.X_fit_ = X
        self._weights = weights
        self._feature_weights = solved.feature_weights
        self._weights_stand_for = (self.kernel, self.X_fit_, self.dual_coef_)

        if self.verbose:
            print(f"[sketchmo] {self.report_}", file=sys.stderr)
        warn_if_short(self.report_, "scaling the features, or a larger alpha or tol")
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the targets of new rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_queries, n_features)
            The rows, or their kernel with the training rows if `kernel` is "precomputed".
        return_std : bool, default=False
            Whether to return the standard deviation of a new observation too. The model is read as
            a Gaussian process of covariance σ²·(K + alpha/sample_weight), with the most likely σ.

        Returns
        -------
        mean : ndarray of shape (n_queries,) or (n_queries, n_targets)
        std : ndarray of the same shape, with `return_std`
        """
        check_is_fitted(self, "dual_coef_")
        X = new_rows(self, X, accept_sparse="csr", dtype=np.float64)
        coefficients = floats("dual_coef_", self.dual_coef_, (1, 2))

        kernel = self._kernel()
        worker = Worker(threads(self.n_jobs))
        weights = self._current_feature_weights()
        if weights is None:
            is_full = bool((self.solver_options or {}).get("full_product"))
            predictions = predict(kernel, self.X_fit_, columns(coefficients), X, worker, is_full)
        else:
            predictions = weights.predict(kernel.mapped(X))
        predictions += self.intercept_
        shape = (X.shape[0], *coefficients.shape[1:])
        if not return_std:
            return predictions.reshape(shape)

        deviations = self._deviations(columns(coefficients), X, worker)
        return predictions.reshape(shape), deviations.reshape(shape)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self._kernel().is_precomputed
        return tags

    def _deviations(self, coefficients: Floats, X: Any, worker: Worker) -> Floats:
        # An estimator that release 0.1.0 pickled has no weights.
        weights = getattr(self, "_weights", np.ones(len(coefficients)))
        alphas = one_for_each("alpha", self.alpha, coefficients.shape[1], "target")
        options = settings(self.solver_options, self.tol, self.random_state)
        model = RidgeModel(self._kernel(), self.X_fit_, weights, worker, options)
        return model.deviations(coefficients, alphas, X)

    def _current_feature_weights(self) -> FeatureWeights | None:
        """Those of a linear kernel, unless the caller has replaced what they were made from."""
        if getattr(self, "_feature_weights", None) is None:
            return None
        kernel, points, coefficients = self._weights_stand_for
        is_same = kernel == self.kernel and points is self.X_fit_
        return self._feature_weights if is_same and coefficients is self.dual_coef_ else None

    def _kernel(self) -> Kernel:
        gamma = for_each_feature(self, self.gamma)
        return Kernel(self.kernel, gamma, self.degree, self.coef0, self.kernel_params)


def _weights(sample_weight: ArrayLike | None, rows: int) -> Floats:
    given = floats("sample_weight", 1 if sample_weight is None else sample_weight, (0, 1))
    if given.ndim == 1 and given.size != rows:
        raise ValueError(f"sample_weight has {given.size} values, but X has {rows} rows")

    weights = one_for_each("sample_weight", given, rows, "row")
    if not weights.any():
        raise ValueError("every sample weight is zero, but one must be positive")
    return weights
