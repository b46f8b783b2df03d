"""Data frames with dates and categories, against features that are made by hand."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import gaussian_process
from sklearn.kernel_ridge import KernelRidge as Reference
from sklearn.model_selection import cross_val_score

from sketchmo import GaussianProcessRegressor, KernelRidge

# 2024-01-15 is 54 years with 13 leap days, and 14 days, after the start of 1970.
MID_JANUARY = 54 * 365 + 13 + 14
DATES = [datetime.date(2024, 1, day) for day in (15, 16, 18, 22)]
DAYS = MID_JANUARY + np.array([0.0, 1, 3, 7])
CITIES = ["Oslo", "Lima", "Lima", "Oslo"]
SIZES = [0.5, 2.0, 1.0, 3.0]
Y = np.array([1.0, 4.0, 2.0, 8.0])
# The day, the indicators of Lima and Oslo, and the size.
FEATURES = np.column_stack([DAYS, [0, 1, 1, 0], [1, 0, 0, 1], SIZES])


def shops(day=DATES, city=CITIES, library=pd):
    return library.DataFrame({"day": day, "city": city, "size": SIZES})


def features_of(frame):
    return KernelRidge(kernel="rbf").fit(frame, Y).X_fit_


@pytest.mark.parametrize(
    "frame",
    [
        shops(),
        shops(day=pd.to_datetime(DATES), city=pd.Categorical(CITIES, ["Oslo", "Rome", "Lima"])),
        shops(day=pd.to_datetime(DATES, utc=True).tz_convert("Asia/Kolkata")),
        shops(day=pd.to_datetime(DATES).to_period("D"), city=pd.array(CITIES, dtype="string")),
        shops(day=pd.Categorical([date.strftime("%d.%m.%Y") for date in DATES])),
        shops().set_axis(pd.to_datetime(DATES)).set_axis([0, 1, 2], axis="columns"),
        shops(library=pl),
        shops(library=pl).cast({"day": pl.Datetime("ns", "UTC"), "city": pl.Categorical}),
    ],
)
def test_dates_are_days_and_categories_are_indicators(frame):
    assert_array_equal(features_of(frame), FEATURES)


def test_durations_times_and_booleans_mean_what_their_text_does():
    frame = pd.DataFrame(
        {
            "wait": pd.to_timedelta(["-6h", "36h", "0s", "2D"]),
            "at": [datetime.time(hour) for hour in (0, 6, 12, 18)],
            "open": [True, False, True, True],
        }
    )
    expected = [[-0.25, 0, 0, 1], [1.5, 0.25, 1, 0], [0, 0.5, 0, 1], [2, 0.75, 0, 1]]
    assert_array_equal(features_of(frame), expected)


def test_a_frame_that_scikit_learn_takes_keeps_its_meaning():
    frame = pd.DataFrame({"open": [True, False, True, True], "rooms": pd.Categorical([1, 2, 4, 2])})
    assert_array_equal(features_of(frame), [[1, 1], [0, 2], [1, 4], [1, 2]])


def test_new_rows_are_read_as_the_training_rows_were():
    model = pickle.loads(pickle.dumps(KernelRidge(kernel="rbf").fit(shops(), Y)))
    assert model.n_features_in_ == 3
    assert list(model.feature_names_in_) == ["day", "city", "size"]

    new = pd.DataFrame({"day": ["17 Jan 2024", "2024-01-20"], "city": ["OSLO", "Rome"], "size": 1})
    by_hand = [[MID_JANUARY + 2, 0, 1, 1], [MID_JANUARY + 5, 0, 0, 1]]
    expected = Reference(kernel="rbf").fit(FEATURES, Y).predict(by_hand)
    with pytest.warns(UserWarning, match='unseen in training.*"Rome"'):
        assert_allclose(model.predict(new), expected, rtol=1e-6)
    with pytest.warns(UserWarning, match="feature names"):
        assert_allclose(model.predict([[DATES[0], "Oslo", 0.5]]), model.predict(shops())[:1])
    with pytest.raises(ValueError, match="same order"):
        model.predict(new[["city", "day", "size"]])

    assert model.fit(FEATURES, Y).predict(by_hand) == pytest.approx(expected, rel=1e-6)


def test_the_indicators_of_a_column_share_its_gamma():
    by_column = KernelRidge(kernel="rbf", gamma=[0.1, 0.7, 0.3]).fit(shops(), Y)
    by_feature = KernelRidge(kernel="rbf", gamma=[0.1, 0.7, 0.7, 0.3]).fit(FEATURES, Y)
    assert_allclose(by_column.predict(shops()), by_feature.predict(FEATURES))


def test_a_gaussian_process_reads_a_frame_as_kernel_ridge_does():
    model = GaussianProcessRegressor(alpha=0.1, optimizer=None).fit(shops(), Y)
    reference = gaussian_process.GaussianProcessRegressor(alpha=0.1, optimizer=None).fit(
        FEATURES, Y
    )
    predicted = model.predict(shops(library=pl), return_std=True)
    assert_allclose(predicted, reference.predict(FEATURES, return_std=True), rtol=1e-6)


def test_spellings_are_merged_with_a_warning():
    with pytest.warns(UserWarning, match='"Oslo", "OSLO".*OneHotEncoder'):
        assert_array_equal(features_of(shops(city=["Oslo", "Lima", "Lima", "OSLO"])), FEATURES)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (shops(day=["01/02/2024"] * 4), '"day": in row 1, .* is ambiguous.*to_datetime'),
        (shops(day=pd.to_datetime([*DATES[:3], None])), '"day": in row 4, .*drop their rows'),
        (shops(city=["Oslo", None, "Lima", "Oslo"]), '"city": in row 2, .*drop their rows'),
        (shops(city=["EU", "NA", "EU", "AS"]), '"city": in row 2, "NA".*OneHotEncoder'),
        (shops(city=[[1], [2], [1, 2], []]), '"city": a value of type list'),
        (shops().iloc[:3], "inconsistent numbers of samples"),
    ],
)
def test_a_doubtful_column_is_refused_with_a_cure_in_python(frame, message):
    with pytest.raises(ValueError, match=message) as refusal:
        features_of(frame)
    assert "--" not in str(refusal.value)


def test_a_trend_over_dates_is_found_in_cross_validation():
    days = np.arange(60)
    frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=60), "shop": ["A", "B"] * 30})
    sales = np.sin(days / 10) + days % 2
    model = KernelRidge(alpha=1e-6, kernel="rbf", gamma=0.01)
    folds = [(days[days % 3 != fold], days[days % 3 == fold]) for fold in range(3)]
    assert cross_val_score(model, frame, sales, cv=folds).min() > 0.99
