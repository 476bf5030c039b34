"""The part of a day that the rule `window` keeps, in seconds from that part's start."""

from collections.abc import Mapping

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.common.errors import InputError
from ridebench.instance.rules import Window


def check_demand(window: Window, arrivals: Columns) -> None:
    """Refuse a window in which the whole episode's models expect no request."""
    if not periods_within(arrivals, 0, window.from_s, window.until_s)["requests"].any():
        raise InputError(
            f"window runs from {window.from_s} s until {window.until_s} s, when there is no "
            "demand. Choose a time at which the table `arrivals` has requests."
        )


def is_within(window: Window, time_s: Array) -> Array:
    """Whether these times of the whole episode lie in the window."""
    return (window.from_s <= time_s) & (time_s < window.until_s)


def requests_within(window: Window | None, requests: Columns) -> Columns:
    """One episode's requests in the window, numbered from 0 again."""
    if window is None:
        return requests
    kept = select(requests, is_within(window, requests["time_s"]))
    numbers = np.arange(len(kept["request"]), dtype=np.int32)
    return kept | {"request": numbers, "time_s": kept["time_s"] - np.int32(window.from_s)}


def models_within(window: Window, tables: Mapping[str, Columns]) -> dict[str, Columns]:
    """Those of the models' tables that have times."""
    models = {
        name: periods_within(tables[name], -window.from_s, 0, window._length_s)
        for name in ("arrivals", "destinations")
    }
    if fares := tables.get("period_fares"):
        start_s = np.maximum(fares["start_s"] - np.int32(window.from_s), 0)
        models["period_fares"] = fares | {"start_s": start_s}
    return models


def periods_within(table: Columns, shift_s: int, from_s: int, until_s: int) -> Columns:
    """The periods, shifted and then cut to that span. Their `requests` shrink in proportion."""
    start_s, end_s = (np.clip(table[k] + shift_s, from_s, until_s) for k in ("start_s", "end_s"))
    part = table | {"start_s": start_s, "end_s": end_s}
    if "requests" in table:
        kept = (end_s - start_s) / (table["end_s"] - table["start_s"])
        part["requests"] = table["requests"] * kept
    return select(part, end_s > start_s)
