"""`KernelRidge` as a member of scikit-learn's world, and what it adds."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_ridge import KernelRidge as Reference
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sketchmo
from sketchmo import KernelRidge

DESCENT = {"method": "cd", "block_size": 8}


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"kernel": "rbf"},
        {"kernel": "matern32", "fit_intercept": True},
        {"kernel": "precomputed"},
    ],
    ids=str,
)
def test_check_estimator_passes(params, monkeypatch):
    # Without it, scikit-learn skips its check of array API dispatch.
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    results = check_estimator(KernelRidge(**params), on_skip=None, on_fail=None)
    others = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert len(results) > 40
    assert others == {}


def test_grid_search_over_a_pipeline_scores_as_scikit_learn_does(regression):
    X, y, _ = regression()
    grid = {"kernelridge__alpha": [0.01, 1], "kernelridge__gamma": [0.1, 1]}

    def scores(estimator, n_jobs):
        pipeline = make_pipeline(StandardScaler(), estimator(kernel="rbf"))
        search = GridSearchCV(pipeline, grid, cv=3, n_jobs=n_jobs, error_score="raise")
        return search.fit(X, y).cv_results_["mean_test_score"]

    assert_allclose(scores(KernelRidge, n_jobs=2), scores(Reference, n_jobs=None), atol=1e-7)


def test_cross_validation_cuts_a_precomputed_kernel_both_ways(regression):
    X, y, _ = regression()
    scores = cross_val_score(KernelRidge(kernel="precomputed"), rbf_kernel(X), y)
    assert_allclose(scores, cross_val_score(Reference(kernel="rbf"), X, y), atol=1e-7)


def test_a_pickle_keeps_the_predictions_and_the_report(regression):
    X, y, queries = regression()
    model = KernelRidge(kernel="matern52", fit_intercept=True).fit(X, y)
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(copy.predict(queries), model.predict(queries))
    assert copy.report_ == model.report_


def test_data_frames_keep_their_names(regression):
    X, y, _ = regression()
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = KernelRidge(kernel="rbf").fit(frame, pd.Series(y[:, 0]))
    assert_allclose(model.predict(frame), Reference(kernel="rbf").fit(X, y[:, 0]).predict(X))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[list("badc")])


def test_far_from_the_data_the_prediction_is_the_weighted_mean():
    X = np.linspace(0, 6, 50)[:, np.newaxis]
    y = 1000 + np.sin(X[:, 0])
    weights = np.arange(50)
    model = KernelRidge(kernel="rbf", fit_intercept=True).fit(X, y, weights)

    mean = y @ weights / weights.sum()
    assert_allclose([model.intercept_, *model.predict([[1e3]])], mean, rtol=1e-12)

    centred = Reference(kernel="rbf").fit(X, y - mean, weights)
    assert_allclose(model.predict(X) - mean, centred.predict(X), atol=1e-8)


def test_many_queries_are_predicted_in_order(regression, rng):
    X, y, _ = regression(rows=10)
    queries = rng.uniform(0, 2, (70_000, 4))
    ours = KernelRidge(kernel="rbf").fit(X, y)
    theirs = Reference(kernel="rbf").fit(X, y)
    assert_allclose(ours.predict(queries), theirs.predict(queries), atol=1e-9)


def test_stopping_short_warns_and_reports_the_true_residual(regression):
    X, y, _ = regression()
    model = KernelRidge(kernel="rbf", solver_options={**DESCENT, "max_iterations": 2})
    with pytest.warns(ConvergenceWarning, match="budget") as caught:
        model.fit(X, y[:, 0])
    assert caught[0].filename == __file__

    residual = y[:, 0] - (rbf_kernel(X) + np.eye(len(X))) @ model.dual_coef_
    relative = np.linalg.norm(residual) / np.linalg.norm(y[:, 0])
    assert model.report_.relative_residual == pytest.approx(relative)
    assert (model.report_.converged, model.report_.iterations) == (False, 2)


def test_the_random_state_fixes_the_bits(regression):
    X, y, _ = regression()

    def fit(state):
        model = KernelRidge(kernel="rbf", random_state=state, solver_options=DESCENT)
        return model.fit(X, y).dual_coef_

    assert_array_equal(fit(3), fit(3))
    assert_array_equal(fit(np.random.RandomState(1)), fit(np.random.RandomState(1)))
    assert not np.array_equal(fit(3), fit(4))


def test_n_jobs_overrides_the_environment(regression, monkeypatch):
    X, y, _ = regression()
    monkeypatch.delenv("RAYON_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    threads = [KernelRidge(n_jobs=n).fit(X, y).report_.threads for n in (None, 3, -10_000)]
    assert threads == [1, 3, 1]


def test_only_a_verbose_fit_prints(regression, capfd):
    X, y, _ = regression()
    KernelRidge().fit(X, y)
    assert capfd.readouterr() == ("", "")

    KernelRidge(verbose=True).fit(X, y)
    out, err = capfd.readouterr()
    assert out == ""
    assert "passes   residual" in err
    assert "converged" in err


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpha": -1}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"alpha": "1"}, "alpha"),
        ({"alpha": [1, 2]}, "one per target"),
        ({"kernel": "gauss"}, "matern32"),
        ({"kernel": None}, "kernel"),
        ({"kernel": "precomputed"}, "square"),
        ({"kernel": lambda x, y: np.nan}, "NaN"),
        ({"kernel": "poly", "degree": 0.5, "coef0": -100}, "NaN"),
        ({"kernel": "poly", "degree": 1e4}, "inf"),
        ({"gamma": -1}, "gamma"),
        ({"gamma": [1, 2]}, "one per feature"),
        ({"gamma": [1, 2, 3, 4], "kernel": "sigmoid"}, "one number"),
        ({"degree": -1}, "degree"),
        ({"coef0": None}, "coef0"),
        ({"kernel_params": 3}, "kernel_params"),
        ({"fit_intercept": "no"}, "fit_intercept"),
        ({"tol": -1}, "tol"),
        ({"random_state": -1}, "seed"),
        ({"random_state": "x"}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"n_jobs": 10**6}, "threads"),
        ({"solver_options": "cg"}, "solver_options"),
        ({"solver_options": {"tol": 1}}, "parameter tol"),
        ({"solver_options": {"max_memory": 10}}, "memory"),
    ],
)
def test_a_bad_parameter_is_named(regression, params, message):
    X, y, _ = regression()
    with pytest.raises(ValueError, match=message):
        KernelRidge(**params).fit(X, y)


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.inf], [1], [[1, 1]]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weight"):
        KernelRidge().fit([[1], [2]], [1, 2], weights)


def test_an_asymmetric_precomputed_kernel_is_refused():
    with pytest.raises(ValueError, match="symmetric"):
        KernelRidge(kernel="precomputed").fit([[2, 1], [0, 2]], [1, 2])


@pytest.mark.parametrize("module", [sketchmo._kernel_ridge, sketchmo._solve])
def test_docstring_examples_are_right(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted) == (0, 2)
