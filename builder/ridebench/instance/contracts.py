"""Contracts with riders and with the owners of hired vehicles, after Beirigo et al. (2022)."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ridebench.common.columns import Array, Columns
from ridebench.common.documents import Document
from ridebench.instance.limits import MAX_NODES
from ridebench.instance.quantities import Dollars, FleetSize, PositiveSeconds, Seconds
from ridebench.instance.streams import Choice, Stream

_SQUARINGS = 20


class ServiceClass(Document):
    """What some of the riders pay, and are promised."""

    share: Annotated[float, Field(gt=0, le=1)] = 1
    """Of the requests."""
    base_fare: Dollars = 0
    """Added to the fare."""
    promise_s: Seconds
    """The wait that costs nothing."""
    tolerance_s: Seconds = 0
    """How much longer the wait may be."""
    late_cost: Dollars = 0
    """The penalty for using all of the tolerance; less in proportion."""
    rejection_cost: Dollars = 0
    """The penalty for not serving a request."""


class Spread(Document):
    """A normal distribution of seconds, cut off at both ends."""

    mean_s: Seconds
    deviation_s: PositiveSeconds
    least_s: Seconds
    most_s: Seconds

    @model_validator(mode="after")
    def _holds_its_mean(self) -> Self:
        if not self.least_s <= self.mean_s <= self.most_s:
            raise ValueError("mean_s must lie from least_s to most_s. Correct one of them.")
        return self

    def _draw(self, stream: Stream, count: int) -> Array:
        score = (np.arange(self.least_s, self.most_s + 1) - self.mean_s) / self.deviation_s
        # The bell curve as a power, since exp differs between platforms.
        weights = np.maximum(1 - score * score / 2 ** (_SQUARINGS + 1), 0)
        for _ in range(_SQUARINGS):
            weights *= weights
        return self.least_s + Choice(weights).draw(stream, np.zeros(count, np.int64))


class Hires(Document):
    """Vehicles that appear during an episode, and must be back where they appeared in time."""

    vehicles: FleetSize
    margin: Annotated[float, Field(ge=0, le=1)] = 0.3
    """The fleet's share of the profit on their rides."""
    homes: Annotated[int, Field(ge=1, le=MAX_NODES, strict=True)] | None = None
    """At how many nodes they appear; null is all."""
    arrival: Spread
    """When they appear, in seconds of the episode."""
    duration: Spread | None = None
    """How long they stay; null is until `end_s`."""
    end_s: PositiveSeconds | None = None
    """When all contracts end; null is the horizon."""


def draw_classes(classes: Sequence[ServiceClass], stream: Stream, count: int) -> Array:
    """The class of each request."""
    shares = np.array([each.share for each in classes])
    return Choice(shares).draw(stream, np.zeros(count, np.int64)).astype(np.int32)


def draw_hires(hires: Hires, nodes: int, horizon_s: int, *labels: object) -> Columns:
    """Each one's `node`, `from_s` and `until_s`. More vehicles extend them."""
    count, end_s = hires.vehicles, min(hires.end_s or horizon_s, horizon_s)
    homes = Stream("homes").permutation(nodes)[: hires.homes]
    from_s = hires.arrival._draw(Stream(*labels, "arrivals"), count)
    until_s = np.full(count, end_s)
    if hires.duration is not None:
        until_s = np.minimum(from_s + hires.duration._draw(Stream(*labels, "stays"), count), end_s)
    node = homes[Stream(*labels, "homes").below(len(homes), count)]
    return {"node": node, "from_s": from_s, "until_s": until_s}
