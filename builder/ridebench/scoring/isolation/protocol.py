"""The messages between the evaluator and a submission (docs/reference/protocol.md)."""

from functools import lru_cache
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic_core import to_json

from ridebench.common.columns import Array
from ridebench.common.documents import Document, TrainingSeconds
from ridebench.engine.briefing import Briefing
from ridebench.engine.listing import KINDS, Listing, listing_of, targets_of
from ridebench.engine.options import Options
from ridebench.engine.state import Requests, Sheet, Vehicles
from ridebench.engine.world import (
    NONE,
    OPTION,
    REQUEST,
    SHOWN_STOP,
    STOP,
    TALLY,
    UNLIMITED,
    VEHICLE,
)

PROTOCOL: Final = 1
REPLY_MARK: Final = b"@reply"

COLUMNS: Final = {
    "vehicles": (
        "node",
        "ready_s",
        "charge",
        "target",
        "last_node",
        "jobs",
        "parties",
        "home",
        "until_s",
    ),
    "requests": (
        *("id", "time_s", "close_s", "origin", "destination", "passengers", "fare"),
        "service_class",
    ),
    "options": (
        *("vehicle", "kind", "request", "requests", "reward", "wait_s", "approach_s"),
        *("node", "ready_s", "charge", "resource"),
    ),
}
# What follows a packed message's line, in this order.
PACKED: Final = {
    "state": (VEHICLE, REQUEST, OPTION, np.dtype(np.int32), np.dtype(np.int32), SHOWN_STOP),
    "present": (TALLY, VEHICLE, STOP, REQUEST, np.dtype(np.int64)),
}

_NO_STOPS = np.empty(0, SHOWN_STOP)
_Whole = Annotated[int, Field(ge=-(2**62), le=2**62, strict=True)]


class Narrowing(Document):
    """Which options are listed, as the arguments of `state.options`."""

    kinds: list[Annotated[int, Field(ge=0, le=max(KINDS), strict=True)]] | None = None
    nearest: Annotated[int, Field(ge=1, strict=True)] | None = None
    recharge_at: float = 1.0
    stops: bool = False
    targets: list[_Whole] | list[list[_Whole]] | None = None

    @classmethod
    def of(cls, listing: Listing) -> Self:
        """The same, from the engine's form."""
        targets = listing.targets.tolist()
        return cls.model_construct(
            kinds=[kind for kind in KINDS if listing.kind_bits >> kind & 1],
            nearest=None if listing.nearest == UNLIMITED else listing.nearest,
            # A charge lies from 0 to 1, and JSON has no infinity.
            recharge_at=min(listing.recharge_at, 1.0) if listing.recharge_at >= 0 else -1.0,
            stops=listing.stops,
            targets=targets[0] if len(targets) == 1 else targets or None,
        )

    def listing(self, task: Briefing) -> Listing:
        """The engine's form."""
        nodes, vehicles = task._travel.paths.nodes, task.rules.fleet_size
        targets = None if self.targets is None else targets_of(self.targets, nodes, vehicles)
        return listing_of(self.kinds, self.nearest, self.recharge_at, self.stops, targets)


class Reply(Document):
    """What a submission answers to any message."""

    name: Annotated[str, Field(max_length=200)] | None = None
    """To `task`: its label in the results."""
    training_cpu_s: TrainingSeconds | None = None
    """To `task`: the CPU-seconds that its training took, which the results quote."""
    packed: bool = False
    """To `task`, by ridebench's own Python side only: send states as the engine's records."""
    present: bool = False
    """To `state`, by ridebench's own Python side only: send what `state.fork` starts from."""
    options: Narrowing | None = None
    """Which options to list, now and from now on. Alone, it asks for the same state again."""
    restart: bool = False
    """To `state`: forget what `take` and `insert` have done in this decision."""
    take: list[_Whole] | None = None
    """To `state`: rows of its options to take now, ahead of the rest of the decision."""
    insert: list[_Whole] | None = None
    """To `state`: rows of its requests, each of which gets its cheapest insertion in turn."""
    insertions: _Whole | None = None
    """To `state`: a row of its requests. The next list, and only that, has the ways to serve it."""
    rows: list[_Whole] | None = None
    """To `state`: the options to take. The other vehicles take their no-op."""
    scores: list[Annotated[float, Field(strict=True)]] | None = None
    """To `state`: a number for each option. The decision of the greatest total is taken."""
    error: str | None = None
    """Fails the episode with this message."""
    cause: Literal["input"] | None = None
    """With an `error` to `task`: the submission was named wrongly, so nothing is scored."""

    @model_validator(mode="after")
    def _one_decision(self) -> Self:
        if self.rows is not None and self.scores is not None:
            raise ValueError("it has both 'rows' and 'scores'. Give one.")
        if self.restart and self.take is not None:
            raise ValueError("it has 'take' for options that 'restart' discards. Restart first.")
        return self


def line(message: object) -> bytes:
    """A message as a line of JSON."""
    return to_json(message) + b"\n"


@lru_cache(maxsize=1)  # a board's entries play one task after another
def task_message(task: Briefing) -> bytes:
    """The first message."""
    tables = {
        name: {column: values.tolist() for column, values in columns.items()}
        for name, columns in task._tables.items()
    }
    facts = {"horizon_s": task.horizon_s, "start_s": task._travel.start_s, "scale": task.scale}
    fleet = {column: values.tolist() for column, values in task.fleet.items()}
    message = {"type": "task", "protocol": PROTOCOL, "rules": task.rules, **facts}
    return line(message | {"fleet": fleet, "tables": tables})


def state_message(sheet: Sheet, options: Options, facts: dict[str, Any]) -> bytes:
    """A state with its options. `facts` has its `time_s`, and perhaps what was `inserted`."""
    parts = {
        "vehicles": Vehicles(sheet.fleet(), facts["time_s"]),
        "requests": Requests(sheet),
        "options": options,
    }
    tables = {
        name: {column: _listed(getattr(part, column)) for column in COLUMNS[name]}
        for name, part in parts.items()
    }
    tables["requests"] |= _own_lists(sheet)
    if options._stops is not None:
        tables["stops"] = {name: options._stops[name].tolist() for name in SHOWN_STOP.names or ()}
    return line({"type": "state", **facts, **tables, "capacity": options.capacity.tolist()})


def packed_state_message(sheet: Sheet, options: Options, facts: dict[str, Any]) -> bytes:
    """The same without the cost of JSON: a line of sizes, and then bytes."""
    stops = _NO_STOPS if options._stops is None else options._stops
    listed = options._table, options._capacity, options._trips, stops
    if own := _own_lists(sheet):
        facts = facts | {"own": own}
    return _packed({"type": "state", **facts}, sheet.fleet(), sheet.open_requests(), *listed)


def present_message(sheet: Sheet) -> bytes:
    """What a fork starts from, packed in the same way."""
    return _packed({"type": "present"}, *sheet.present())


def _packed(facts: dict[str, Any], *parts: Array) -> bytes:
    header = line(facts | {"bytes": [part.nbytes for part in parts]})
    return b"".join([header, *parts])  # type: ignore[list-item]


def _own_lists(sheet: Sheet) -> dict[str, list[Any]]:
    """JSON has no NaN, so a blank number is null."""
    return {
        name: np.where(values == values, values, None).tolist()  # type: ignore[call-overload]
        for name, values in sheet.own_columns().items()
    }


def _listed(column: Array) -> list[Any]:
    if column.ndim == 1:
        return column.tolist()
    # A matrix is no wider than it must be, but has one column at least.
    return column[:, : max(1, np.count_nonzero((column != NONE).any(axis=0)))].tolist()
