"""Columns of a user's own on real trips, which travel with the requests."""

from collections.abc import Mapping
from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate
from ridebench.instance.rules import Rules
from ridebench.instance.tables import TABLES

MAX_OWN_COLUMNS: Final = 20
RESERVED_NAMES: Final = frozenset(
    (
        *TABLES["requests"],
        *Rules.model_fields,
        *("id", "close_s", "service_class", "booked_s", "shown_id", "scale", "disruptions"),
        *("policy", "instance", "setting", "outcome", "vehicle", "wait_s", "delay_s"),
        *("pickup_time", "seconds", "meters", "repairs"),
    )
)
"""Those that stand beside an own column in a state, an episode, a run or the cleaned trips."""


def own_table(columns: Mapping[str, Array]) -> Columns:
    """The table `own_columns`, from floats or texts for each real trip. NaN and "" are blank."""
    parts = []
    for name, values in columns.items():
        is_text = values.dtype == object
        trip = np.flatnonzero(values != "" if is_text else np.isfinite(values))
        part = {"column": np.full(len(trip), name, object), "trip": trip}
        part["number"] = np.zeros(len(trip)) if is_text else values[trip]
        part["text"] = values[trip] if is_text else np.full(len(trip), "", object)
        parts.append(part)
    return concatenate(parts)


def by_trip(table: Columns, trips: int) -> Columns:
    """Each column of that table with a value for each real trip, and then a blank."""
    columns = {}
    for name in dict.fromkeys(table["column"].tolist()):
        rows = np.flatnonzero((table["column"] == name) & (table["trip"] < trips))
        values = table["text"][rows]
        values = values if (values != "").any() else table["number"][rows]
        columns[name] = np.full(trips + 1, _blank(values), values.dtype)
        columns[name][table["trip"][rows]] = values
    return columns


def at_rows(columns: Columns, rows: Array) -> Columns:
    """Some rows of columns that end with a blank, which any row past the end is too."""
    return {name: values[np.minimum(rows, len(values) - 1)] for name, values in columns.items()}


def with_blank(columns: Columns) -> Columns:
    """The columns with a blank at the end."""
    return {name: np.append(values, _blank(values)) for name, values in columns.items()}


def _blank(values: Array) -> Array:
    return np.array("", object) if values.dtype == object else np.array(np.nan)
