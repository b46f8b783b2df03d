"""Data frames with dates or categories, which mean what their files do to the command."""

import warnings
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_X_y, validate_data

from . import _core
from ._inputs import Floats
from ._worker import Worker

# The reader's messages name the command's flags. These are the same cures in Python.
_CURES = {
    "--missing": "fill the missing values, or drop their rows",
    "--date-order": "to set the order, convert the column with to_datetime and a format",
    "--categorical": "to keep each value as it is written, encode the column with OneHotEncoder",
    "--drop": "leave the column out of X",
    "--decimal": "convert the column to numbers",
}
# How `str` spells the missing values that are not strings.
_MISSING = {"None", "nan", "NaT", "<NA>"}


@dataclass(frozen=True)
class _Encoding:
    """How the columns of the training frame became features."""

    names: list[str]
    schema: str
    # The number of features that each column became.
    widths: list[int]


def training_rows(estimator: Any, X: Any, y: Any, **checks: Any) -> tuple[Any, Any]:
    """scikit-learn's `validate_data` for a fit, which also takes dates and categories.

    A frame of nothing but numbers and booleans is left to scikit-learn, and so is any frame if
    `checks` do not ask for numbers.
    """
    if checks["dtype"] is None or not _has_dates_or_categories(X):
        X, y = validate_data(estimator, X, y, **checks)
        estimator._encoding = None
        return X, y

    validate_data(estimator, X, y, skip_check_array=True)
    names = [str(name) for name in X.columns]
    reading = _read(names, _columns(X), None)
    features, y = check_X_y(reading["features"], y, estimator=estimator, **checks)

    widths = [len(list(features)) for _, features in groupby(reading["sources"])]
    estimator._encoding = _Encoding(names, reading["schema"], widths)
    return features, y


def new_rows(estimator: Any, X: Any, **checks: Any) -> Any:
    """scikit-learn's `validate_data` for a prediction, with columns read as in the fit."""
    encoding = _encoding_of(estimator)
    if encoding is None:
        return validate_data(estimator, X, reset=False, **checks)

    if not _is_frame(X):
        X = np.asarray(X, dtype=object)
        if X.ndim != 2:
            raise ValueError(f"X has {X.ndim} dimensions, but it must have 2")
    validate_data(estimator, X, reset=False, skip_check_array=True)
    return _read(encoding.names, _columns(X), encoding.schema)["features"]


def for_each_feature(estimator: Any, values: Any) -> Any:
    """`values`, unless there is one for each column of a frame: then a category's is repeated."""
    encoding = _encoding_of(estimator)
    if encoding is None or np.shape(values) != (len(encoding.widths),):
        return values
    return np.repeat(values, encoding.widths)


def _encoding_of(estimator: Any) -> _Encoding | None:
    # An estimator that an earlier release pickled has no such attribute.
    return getattr(estimator, "_encoding", None)


def _is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def _columns(X: Any) -> list[NDArray[Any]]:
    by_position = getattr(X, "iloc", X)
    return [np.asarray(by_position[:, j]) for j in range(X.shape[1])]


def _has_dates_or_categories(X: Any) -> bool:
    if not _is_frame(X) or all(getattr(dtype, "kind", "O") in "biufc" for dtype in X.dtypes):
        return False
    return not all(map(_converts_to_numbers, _columns(X)))


def _converts_to_numbers(column: NDArray[Any]) -> bool:
    if column.dtype.kind in "mM":
        return False
    try:
        np.asarray(column, dtype=np.float64)
    except (TypeError, ValueError):
        return False
    return True


def _read(names: list[str], columns: list[NDArray[Any]], schema: str | None) -> "_core._Reading":
    rows = len(columns[0])
    if rows == 0:
        raise ValueError("X has no rows, but it must have one or more")

    cells = [(name, _cells(name, column)) for name, column in zip(names, columns, strict=True)]
    try:
        reading = Worker(threads=1).run(lambda call: _core.read_frame(call, cells, rows, schema))
    except ValueError as error:
        raise ValueError(_for_python(str(error))) from None

    for note in reading["notes"]:
        warnings.warn(_for_python(note), UserWarning, stacklevel=4)
    return reading


def _cells(name: str, column: NDArray[Any]) -> Floats | list[str]:
    """A column's numbers, or else the text that its CSV file would hold."""
    match column.dtype.kind:
        case "i" | "u" | "f":
            return np.array(column, dtype=np.float64)
        case "M":
            return [_text(name, value) for value in np.datetime_as_string(column).tolist()]
        case "m":
            column = column.astype("timedelta64[us]")
    return [_text(name, value) for value in column.tolist()]


def _text(name: str, value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes | complex | dict | list | set | tuple | np.ndarray):
        raise ValueError(
            f'X, column "{name}": a value of type {type(value).__name__} is neither a real '
            "number, a date nor a category; leave the column out of X"
        )

    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.astimezone(UTC)
    text = str(value)
    return "" if text in _MISSING else text


def _for_python(message: str) -> str:
    """A message of the reader, with each clause that names a flag replaced by Python's cure."""
    clauses = []
    for clause in message.split("; "):
        cures = [cure for flag, cure in _CURES.items() if flag in clause]
        clauses.append(", or ".join(cures) or clause)
    return "; ".join(clauses)
