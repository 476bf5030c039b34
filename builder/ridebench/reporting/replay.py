"""A bounded part of one episode, for the page's script to play."""

from typing import Any

import numpy as np

from ridebench.common.columns import Array, Columns, select
from ridebench.reporting.activity import spans
from ridebench.reporting.day import requests_with_waits
from ridebench.reporting.logs import Log

_MOST_VEHICLES = 150
_SPANS_A_LOST_REQUEST = 4


def replay(log: Log, points: Array, most_spans: int) -> dict[str, Any]:
    """The first vehicles that fit in `most_spans`, at least one, and evenly spaced lost requests.

    `points` holds each node's place on the map. A track is the x and y at which its vehicle
    starts, and for each span: idle seconds before it, its seconds, its activity, and its last x
    and y. Flat lists of small whole numbers keep the page short.
    """
    starts = log.episode._vehicles["node"]
    stretches = spans(log)
    ends = np.searchsorted(stretches["vehicle"], np.arange(len(starts) + 1))
    shown = int(np.clip(np.count_nonzero(ends[1:] <= most_spans), 1, _MOST_VEHICLES))
    tracks = [
        points[starts[n]].tolist() + _track(select(stretches, slice(*ends[n : n + 2])), points)
        for n in range(shown)
    ]
    requests = requests_with_waits(log)
    lost = select(requests, np.isnan(requests["wait_s"]))
    every = 1 + len(lost["time_s"]) * _SPANS_A_LOST_REQUEST // most_spans
    marks = np.column_stack([lost["time_s"], points[lost["origin"]]])[::every]
    return {"tracks": tracks, "lost": marks.tolist(), "every": every, "fleet": len(starts)}


def _track(own: Columns, points: Array) -> list[int]:
    idle_s = own["start_s"] - np.concatenate([[0], own["end_s"]])[:-1]
    columns = [idle_s, own["end_s"] - own["start_s"], own["activity"], points[own["node"]]]
    return np.column_stack(columns).ravel().tolist()
