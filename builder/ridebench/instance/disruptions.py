"""What can go wrong on a day, and what that does to its requests."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_serializer, model_validator

from ridebench.common.columns import Array, Columns, select
from ridebench.common.documents import Document
from ridebench.common.errors import InputError
from ridebench.instance.rules import MAX_NODES, Rules, Seconds
from ridebench.instance.streams import Stream

_Sector = Annotated[int, Field(ge=0, strict=True)]


class Disruption(Document):
    """For a while, the speed or the demand is not what the models say."""

    speed: Annotated[float, Field(ge=0, le=10, strict=True)] = 1
    """A factor on the speed."""
    demand: Annotated[float, Field(ge=0, le=100, strict=True)] = 1
    """A factor on the requests that start there."""
    from_s: Seconds = 0
    """When it begins, in seconds of the episode."""
    until_s: Seconds | None = None
    """When it is over; null is the horizon."""
    sectors: Annotated[tuple[_Sector, ...], Field(max_length=MAX_NODES)] | None = None
    """Where it holds, as values of the nodes' column `sector`; null is everywhere."""
    chance: Annotated[float, Field(gt=0, le=1, strict=True)] = 1
    """That it strikes in an episode."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not self.model_fields_set & {"speed", "demand"}:
            raise ValueError("it scales nothing. Give a factor as 'speed' or 'demand'.")
        if self.sectors == ():
            raise ValueError("it holds in no sector. Name some, or leave out 'sectors' for all.")
        if self.until_s is not None and self.until_s <= self.from_s:
            raise ValueError("until_s must be later than from_s. Correct one of them.")
        return self

    def _stated(self) -> dict[str, object]:
        """The keys that are off their defaults, and one factor in any case."""
        stated = self.model_dump(mode="json", exclude_defaults=True)
        return stated if stated.keys() & {"speed", "demand"} else {"speed": 1} | stated


Disruptions = Annotated[tuple[Disruption, ...], Field(max_length=100)]


class Setting(Rules):
    """The rules of a named setting, and its disruptions, which no policy is told."""

    disruptions: Disruptions = ()
    """What can go wrong on each day."""

    @field_serializer("disruptions")
    def _as_stated(self, disruptions: Disruptions) -> list[dict[str, object]]:
        return [each._stated() for each in disruptions]

    @property
    def _rules(self) -> Rules:
        return Rules(**{key: getattr(self, key) for key in Rules.model_fields})


def striking(disruptions: Sequence[Disruption], *labels: object) -> tuple[Disruption, ...]:
    """Those of the episode with these labels."""
    draws = Stream(*labels, "disruptions").uniform(len(disruptions))
    return tuple(each for each, draw in zip(disruptions, draws, strict=True) if draw < each.chance)


def check_disruptions(disruptions: Sequence[Disruption], horizon_s: int, sectors: int) -> None:
    """Refuse a window outside the episode, and a sector that the network lacks."""
    for number, each in enumerate(disruptions):
        if each.from_s >= horizon_s or (each.until_s or 0) > horizon_s:
            raise InputError(
                f"disruptions.{number} runs from {each.from_s} s until {each.until_s or horizon_s} "
                f"s, but an episode ends at {horizon_s} s. Give from_s and until_s in seconds from "
                "the episode's start, and within it."
            )
        if (last := max(each.sectors or [0])) >= sectors:
            raise InputError(
                f"disruptions.{number} names the sector {last}, but sectors run from 0 to "
                f"{sectors - 1}. The table `nodes` has the sector of each node and zone."
            )


def edges_s(disruptions: Sequence[Disruption], horizon_s: int) -> Array:
    """The times at which one begins or ends, in order."""
    edges = {edge for each in disruptions for edge in (each.from_s, each.until_s or horizon_s)}
    return np.array(sorted(edges), np.int64)


def factors_at(
    disruptions: Sequence[Disruption],
    key: Literal["speed", "demand"],
    time_s: Array,
    sector: Array,
    horizon_s: int,
) -> Array:
    """The product of the factors that hold at times and in sectors, which broadcast."""
    factors = np.ones(np.broadcast_shapes(time_s.shape, sector.shape))
    for each in disruptions:
        is_there = each.sectors is None or np.isin(sector, each.sectors)
        holds = is_there & (each.from_s <= time_s) & (time_s < (each.until_s or horizon_s))
        factors[np.broadcast_to(holds, factors.shape)] *= getattr(each, key)
    return factors


def surge_arrivals(
    disruptions: Sequence[Disruption], tables: Mapping[str, Columns], horizon_s: int
) -> Columns:
    """A table `arrivals` of the demand that they add. It may have no rows."""
    arrivals, edges = tables["arrivals"], np.append(edges_s(disruptions, horizon_s), horizon_s)
    start_s = np.maximum(arrivals["start_s"][:, None], edges[:-1])
    end_s = np.minimum(arrivals["end_s"][:, None], edges[1:])
    row, _ = cells = np.nonzero(start_s < end_s)
    start_s, end_s, origin = start_s[cells], end_s[cells], arrivals["origin"][row]
    part = (end_s - start_s) / (arrivals["end_s"] - arrivals["start_s"])[row]
    extra = factors_at(disruptions, "demand", start_s, origin, horizon_s) - 1
    requests = arrivals["requests"][row] * part * extra
    surge = {"start_s": start_s, "end_s": end_s, "origin": origin, "requests": requests}
    return select(surge, requests > 0)
