"""An event log as columns, in the order in which things happened, and what a check reports."""

import math
from collections.abc import Iterator
from string import Formatter
from typing import TYPE_CHECKING, Any, Final, NamedTuple, Self

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import (
    ACCEPT,
    ARRIVE,
    CANCEL,
    CHARGE_END,
    CHARGE_START,
    DEPART,
    DIVERT,
    DROPOFF,
    EVENT_KINDS,
    NO_REQUEST,
    PICKUP,
    REROUTE,
)
from ridebench.verifier.setting import NOWHERE, EpisodeSetting

MOST_LISTED: Final = 100
"""Of the violations that one check finds."""
NOT_STATED: Final = -1
"""A `decided_s` that the log leaves out."""
OF_THE_TASK: Final = ("travel table", "episode")
"""The checks whose failure is no fault of the log."""
# Where each kind comes among a vehicle's events of one second and one decision.
_RANK: Final = np.argsort([ARRIVE, DIVERT, DROPOFF, CHARGE_END, DEPART, PICKUP, CHARGE_START])


class Violation(NamedTuple):
    """A broken rule."""

    rule: str
    vehicle: int
    time_s: int
    detail: str

    def __str__(self) -> str:
        if self.rule in OF_THE_TASK:
            return f"the check of the {self.rule} fails: {self.detail}"
        return f"vehicle {self.vehicle} at {self.time_s} s breaks '{self.rule}': {self.detail}"


Violations = Iterator[Violation]


class EventRows:
    """Columns of one length, as attributes. `rows[some]` gathers a column when it is first used."""

    vehicle: Array
    time_s: Array

    def __len__(self) -> int:
        return len(self.vehicle)

    def __getitem__(self, some: Array) -> Self:
        part = object.__new__(type(self))
        vars(part).update(_whole=self, _some=some.nonzero()[0] if some.dtype == bool else some)
        return part

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name.startswith("_"):
                raise AttributeError(name)
            column = getattr(self._whole, name)[self._some]
            # A whole log stays in its own 32 bits, and a `moment` needs 64.
            vars(self)[name] = column.astype(np.int64) if column.dtype == np.int32 else column
            return vars(self)[name]

    def broken(self, rule: str, is_broken: Array, detail: str, **values: Any) -> Violations:
        """The earliest rows that break a rule. `detail` may name `values`, and any column."""
        if not np.count_nonzero(is_broken):
            return
        rows = np.flatnonzero(is_broken)
        names = [name for _, name, _, _ in Formatter().parse(detail) if name]
        fields = {name: values[name] if name in values else getattr(self, name) for name in names}
        for row in rows[np.argsort(self.time_s[rows], kind="stable")[:MOST_LISTED]]:
            own = {n: v[row] if isinstance(v, np.ndarray) else v for n, v in fields.items()}
            if "kind" in own:
                own["kind"] = EVENT_KINDS[own["kind"]]
            yield Violation(
                rule, int(self.vehicle[row]), int(self.time_s[row]), detail.format(**own)
            )


class LoggedEvents(EventRows):
    """Rows of a log. `rider` is the request's row among the episode's, or NOWHERE."""

    def __init__(self, log: Array, setting: EpisodeSetting) -> None:
        self.vehicle, self.time_s, self.decided_s = log["vehicle"], log["time_s"], log["decided_s"]
        # These two are read whole many times, which is slow in a record array.
        self.kind, self.request, self.node = log["kind"].copy(), log["request"].copy(), log["node"]
        self.rider = setting.rows_of(self.request).astype(np.int32)


class EventLog:
    """A log whose references are known, in five parts.

    Attributes:
        visits: The events that end a leg or a recharge, by vehicle and in order.
        departs: The departures.
        departed_to: For each of those, the row of the visit that follows it.
        accepts: The acceptances.
        reroutes: The changes of course.
        cancels: The cancellations.
    """

    def __init__(self, events: LoggedEvents, setting: EpisodeSetting, by_decision: bool) -> None:
        self.accepts, self.reroutes = events[events.kind == ACCEPT], events[events.kind == REROUTE]
        self.cancels, rows = events[events.kind == CANCEL], np.flatnonzero(events.kind < ACCEPT)
        moves = events[rows]
        decided_s = moves.decided_s if by_decision else np.zeros(len(rows), np.int64)
        if len(self.cancels):
            # A cancellation's divert comes ahead of stops that were decided before it.
            decided_s = decided_s * (moves.kind != DIVERT)
        keys = [moves.vehicle, moves.time_s, decided_s, _RANK[moves.kind]]
        # Of the pickups in one second, those that may have waited for a booking come last.
        rows = rows[_order(*keys, *[moves.rider + 1] * bool(setting.rules.bookings))]
        is_depart = events.kind[rows] == DEPART
        self.visits, self.departs = events[rows[~is_depart]], events[rows[is_depart]]
        self.departed_to = np.flatnonzero(is_depart) - np.arange(len(self.departs))


def _order(*keys: Array) -> Array:
    """Sorts by the first key, and then by the others. One packed key sorts much faster."""
    sizes = [int(key.max(initial=0)) + 1 for key in keys]
    if math.prod(sizes) < 2**63:
        return np.argsort(np.ravel_multi_index(keys, sizes))
    return np.lexsort(keys[::-1])


def moment(owner: Array, time_s: Array | int) -> Array:
    """A key that orders times by their vehicle or node, so that one search serves all."""
    return (owner << 32) + time_s


def time_of(moments: Array) -> Array:
    """The times in such keys."""
    return moments & 0xFFFFFFFF


def count_open(since: Array, until: Array, at: Array) -> Array:
    """How many spans of moments, which exclude their `until`, hold each moment `at`."""
    return np.sort(since).searchsorted(at, "right") - np.sort(until).searchsorted(at, "right")


def least_onward(values: Array) -> Array:
    """The least of each row's value and all later ones. Of moments, that is within their owner."""
    return np.minimum.accumulate(values[::-1])[::-1]


def ranges(first: Array, end: Array) -> tuple[Array, Array]:
    """Each row, once for each number from its `first` up to its `end`, and those numbers."""
    sizes = end - first
    rows = np.repeat(np.arange(len(sizes)), sizes)
    return rows, np.arange(len(rows)) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes)


def shifted(values: Array, by: int) -> Array:
    """Each row's previous value (1) or next one (-1). It wraps round, and is quicker than roll."""
    return np.concatenate([values[-by:], values[:-by]])


def check_references(events: LoggedEvents, setting: EpisodeSetting, timed: bool) -> Violations:
    """Events name only what the episode has. If `timed`, each states its decision."""
    counts = {"vehicle": len(setting.fleet["node"]), "node": setting.roads.nodes}
    for name, count in (counts | {"kind": len(EVENT_KINDS)}).items():
        column = getattr(events, name)
        is_unknown, detail = (column < 0) | (column >= count), "the episode has no {name} {value}"
        yield from events.broken("reference", is_unknown, detail, name=name, value=column)
    names_one = (events.kind == PICKUP) | (events.kind == DROPOFF)
    names_one |= (events.kind == ACCEPT) | (events.kind == CANCEL)
    is_unknown = names_one & (events.rider == NOWHERE)
    yield from events.broken("reference", is_unknown, "the episode has no request {request}")
    detail = "only an acceptance, a cancellation, a pickup or a drop-off names a request"
    yield from events.broken("reference", ~names_one & (events.request != NO_REQUEST), detail)
    yield from events.broken("reference", events.time_s < 0, "the episode starts at 0 s")
    if timed:
        yield from events.broken("epoch_s", events.decided_s < 0, "its event has no decision")
