"""A setting's rules, their limits, and the combinations that conflict."""

from collections.abc import Callable
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import Field, StringConstraints, ValidationError, field_validator, model_validator

from ridebench.common.columns import Array, Columns
from ridebench.common.documents import Document
from ridebench.common.errors import InputError
from ridebench.instance.streams import Choice, Stream, exponential_function

_Band = tuple[
    Annotated[int, Field(ge=1, le=100, strict=True)],
    Annotated[int, Field(ge=0, le=20_000, strict=True)],
]
_Relocation = Literal["neighbours", "stations", "centres", "points", "anywhere", "none"]
_NO_LIMIT = 2**31 - 1
DEFAULT_SETTING = "default"
Name = Annotated[str, StringConstraints(pattern=r"^[a-z0-9]+([-_.][a-z0-9]+)*$", max_length=100)]
Dollars = Annotated[float, Field(ge=0, le=10_000)]
MAX_NODES: Final = 20_000
MAX_SECTORS: Final = 400
MAX_HEADCOUNT: Final = 100
MAX_VEHICLES: Final = 50_000
MAX_EPISODES: Final = 10_000
MAX_EPISODE_REQUESTS: Final = 2_000_000
MAX_STORED_ROWS: Final = 50_000_000
MAX_TRIP_REQUESTS: Final = 4
# With pooling = "any": the parties on board, and those that wait for one vehicle.
MAX_PARTIES: Final = 10
MAX_AWAITED: Final = 25
MAX_STOPS: Final = MAX_PARTIES + 2 * MAX_AWAITED
MAX_SECONDS: Final = 31 * 86_400
MAX_SEED: Final = 2**63 - 1
MAX_SCALE: Final = 1_000
_Plugs = Annotated[int, Field(ge=0, le=MAX_VEHICLES, strict=True)]
_PlugsByNode = Annotated[tuple[_Plugs, ...], Field(max_length=MAX_NODES)]
Seconds = Annotated[int, Field(ge=0, le=MAX_SECONDS, strict=True)]
PositiveSeconds = Annotated[int, Field(ge=1, le=MAX_SECONDS, strict=True)]
FleetSize = Annotated[int, Field(ge=1, le=MAX_VEHICLES, strict=True)]
Headcount = Annotated[int, Field(ge=1, le=MAX_HEADCOUNT, strict=True)]
_Meters = Annotated[int, Field(ge=1, le=10_000_000, strict=True)]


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
    pools: bool = True
    """Whether its riders may share a vehicle with others."""


class Bookings(Document):
    """Requests that are made ahead of the time at which the rider wants to be picked up."""

    share: Annotated[float, Field(ge=0, le=1, strict=True)] = 1
    """Of the requests."""
    lead_s: Seconds
    """How long ahead they are made."""


class Window(Document):
    """A part of the instance's episodes, in seconds from their start."""

    from_s: Seconds = 0
    """When it begins."""
    until_s: PositiveSeconds
    """When it is over."""

    @property
    def _length_s(self) -> int:
        return self.until_s - self.from_s

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.until_s <= self.from_s:
            raise ValueError("until_s must be later than from_s. Correct one of them.")
        return self


class VehicleType(Document):
    """Some of the owned vehicles. Where a key is null, the rule of that name holds."""

    share: Annotated[float, Field(gt=0, le=1, strict=True)]
    """Of the owned vehicles."""
    seats: Headcount | None = None
    """Passengers that one holds."""
    range_s: PositiveSeconds | None = None
    """Seconds of driving on a full charge."""
    range_m: _Meters | None = None
    """Metres of driving on a full charge, in place of `range_s`."""
    km_cost: Dollars | None = None
    """The cost of each kilometre driven."""


class Spread(Document):
    """A normal distribution of seconds, cut off at both ends."""

    mean_s: Seconds
    """The mean before the cut."""
    deviation_s: PositiveSeconds
    """The standard deviation before the cut."""
    least_s: Seconds
    """The lowest value."""
    most_s: Seconds
    """The highest value."""

    @model_validator(mode="after")
    def _holds_its_mean(self) -> Self:
        if not self.least_s <= self.mean_s <= self.most_s:
            raise ValueError("mean_s must lie from least_s to most_s. Correct one of them.")
        return self

    def _draw(self, stream: Stream, count: int) -> Array:
        score = (np.arange(self.least_s, self.most_s + 1) - self.mean_s) / self.deviation_s
        weights = exponential_function(-score * score / 2)
        return self.least_s + Choice(weights).draw(stream, np.zeros(count, np.int64))


class Hires(Document):
    """Vehicles that appear during an episode, and must be back where they appeared in time."""

    vehicles: FleetSize
    """How many there are in an episode."""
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


def draw_riders(rules: "Rules", time_s: Array, *labels: object) -> Columns:
    """Those of `service_class`, `patience_s` and `booked_s` that the rules give each request."""
    count, drawn = len(time_s), {}
    if rules.classes:
        shares, stream = [each.share for each in rules.classes], Stream(*labels, "classes")
        drawn["service_class"] = Choice(np.array(shares)).draw(stream, np.zeros(count, np.int64))
    if rules.patience_s:
        drawn["patience_s"] = Stream(*labels, "patience").lifetimes(rules.patience_s, count)
    if rules.bookings:
        is_booked = Stream(*labels, "bookings").uniform(count) < rules.bookings.share
        drawn["booked_s"] = np.maximum(time_s - rules.bookings.lead_s * is_booked, 0)
    return {name: values.astype(np.int32) for name, values in drawn.items()}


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


class Rules(Document):
    """What a fleet may do, and which of the stored vehicles and requests take part."""

    vehicles: FleetSize
    """The fleet: the first so many stored vehicles of each episode."""
    epoch_s: Seconds = 120
    """Seconds between decisions. With 0, there is one at each request and each drop-off."""
    response_s: Seconds = 300
    """How long a request stays open. Every request is open for at least one decision."""
    max_wait_s: Seconds | None = None
    """The longest wait for a pickup; null leaves only the horizon."""
    wait_from: Literal["request", "decision"] = "request"
    """When the wait that `max_wait_s` limits starts."""
    pickup: Literal["anywhere", "same_node"] = "anywhere"
    """Whether a vehicle may drive to a request, or must be ready at its origin."""
    whole_epochs: bool = False
    """Whether a job keeps its vehicle until the first decision at or after its end."""
    seats: Headcount = 4
    """Passengers that a vehicle holds."""
    boarding_s: Annotated[int, Field(ge=0, le=3_600, strict=True)] = 0
    """How long a vehicle stands at each pickup and each drop-off."""
    max_groups: Headcount = 1
    """Parties that may share a vehicle. Above 1, a request can be pooled with a lone rider."""
    max_requests: Annotated[int, Field(ge=1, le=MAX_TRIP_REQUESTS, strict=True)] = 1
    """Requests in a trip, which a vehicle takes as one option."""
    pooling: Literal["lone", "insert", "any"] = "lone"
    """A request joins only a lone rider, or any riders once all are on board, or any plan."""
    max_delay_s: Seconds | None = None
    """How much longer than a direct ride a shared one may take; null is no limit."""
    max_detour: Annotated[float, Field(ge=0, le=100)] | None = None
    """The same limit, as a share of the direct ride's driving time."""
    wait_carries_over: bool = False
    """Whether the part of its wait that a request does not use adds to `max_delay_s`."""
    delay_cost: Dollars = 0.0
    """The penalty for each minute by which a request's ride is longer than a direct one."""
    queue_depth: Annotated[int, Field(ge=0, le=1_000_000, strict=True)] | None = None
    """Jobs that may wait behind the one under way; null is no limit."""
    queue_from: Literal["acceptance", "pickup"] = "acceptance"
    """From when on a ride may have a job queued behind it."""
    relocation: _Relocation = "neighbours"
    """Where an empty vehicle may be sent. Neighbours are adjacent or within an epoch's drive."""
    cover_s: PositiveSeconds = 60
    """Every node is within so many seconds of a centre. A point is its region's busiest node."""
    near_targets: Annotated[int, Field(ge=1, le=MAX_NODES, strict=True)] | None = None
    """To how many of the nearest centres or points a vehicle may be sent; null is all."""
    max_inbound: FleetSize | None = None
    """A relocation may not make the empty vehicles at or bound for its node more than this."""
    interruptible: bool = False
    """Whether a new job breaks off a relocation at the next node."""
    parking: Literal["anywhere", "stations"] = "anywhere"
    """Where a vehicle may stand. Elsewhere, its no-op takes it to the nearest station."""
    parking_cost: Dollars = 0.0
    """The cost of standing for an hour, except at a station or a hired vehicle's home."""
    km_cost: Dollars = 0.0
    """The cost of each kilometre driven."""
    range_s: PositiveSeconds | None = None
    """Seconds of driving on a full charge; null is no energy limit."""
    range_m: _Meters | None = None
    """Metres of driving on a full charge, in place of `range_s`."""
    charging: Literal["anywhere", "stations", "parked"] = "anywhere"
    """A recharge is on the spot, or at the nearest station; or vehicles parked at one charge."""
    recharge_setup_s: PositiveSeconds = 900
    """The fixed part of a recharge's duration."""
    recharge_full_s: Seconds = 0
    """The rest of its duration from empty; less in proportion to the charge that is left."""
    recharge_cost: Dollars = 0.0
    """The cost of a recharge from empty; less in proportion to the charge that is left."""
    recharge_curve: tuple[_Band, ...] = ()
    """Pairs of a percentage and the least seconds that each percent up to it takes to charge."""
    session_s: PositiveSeconds | None = None
    """How long a recharge lasts, whatever it adds; with null, until the battery is full."""
    plugs: _Plugs | _PlugsByNode | Literal["listed"] | None = None
    """Vehicles that a node with a station charges at once, or any node if none has one; or as the
    stations list. A number for each node replaces the stations. Null is no limit."""
    initial_charge: Annotated[float, Field(ge=0, le=1)] | None = None
    """Every vehicle's charge at the start; null takes the stored charges."""
    initial_place: Literal["demand"] | None = None
    """Vehicles start as the first hour's pickups are spread; null takes the stored nodes."""
    max_party: Headcount | None = None
    """Larger parties are left out of the episode; null keeps all."""
    fare_base: Dollars | None = None
    """With `fare_per_km`, replaces the stored fares."""
    fare_per_km: Dollars | None = None
    """Dollars for each kilometre of a direct ride."""
    classes: Annotated[tuple[ServiceClass, ...], Field(max_length=20)] = ()
    """Each request belongs to one of these at random."""
    hires: Hires | None = None
    """Vehicles of other owners, which are numbered after the fleet's own."""
    vehicle_types: Annotated[tuple[VehicleType, ...], Field(max_length=20)] = ()
    """The owned vehicles are of these types, in turns by their shares."""
    traffic_noise: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.0
    """The standard deviation of the log of a factor on the speed, by episode, period and place."""
    lateness_cost: Dollars = 0.0
    """The penalty for each minute by which a pickup comes later than the longest wait allows."""
    patience_s: PositiveSeconds | None = None
    """The mean time after which a rider who has not been picked up cancels; null is never."""
    bookings: Bookings | None = None
    """Some requests are known ahead of their time."""
    window: Window | None = None
    """The part of each episode that is played, from whose start times then count; null is all."""

    @property
    def fleet_size(self) -> int:
        """The owned and the hired vehicles."""
        return self.vehicles + (self.hires.vehicles if self.hires else 0)

    @property
    def _waits_s(self) -> list[int]:
        """The longest wait in each class, or of all requests."""
        most_s = _NO_LIMIT if self.max_wait_s is None else self.max_wait_s
        return [min(c.promise_s + c.tolerance_s, most_s) for c in self.classes] or [most_s]

    @property
    def _range(self) -> int | None:
        """The fullest battery, in seconds or metres."""
        return self._most("range_s") or self._most("range_m") or None

    def _most(self, key: str) -> Any:
        """The largest value of a rule in any of the owned vehicles' types, where null is 0."""
        return max(self._by_type(key))

    def _by_type(self, key: str) -> list[Any]:
        values = [getattr(each, key) for each in self.vehicle_types] or [None]
        return [(getattr(self, key) or 0) if value is None else value for value in values]

    @property
    def _pools(self) -> bool:
        return self.max_groups > 1 or self.max_requests > 1 or self.pooling == "any"

    @property
    def _needs_stations(self) -> bool:
        return self.relocation == "stations" or self.charging != "anywhere"

    @property
    def _on_lattice(self) -> bool:
        """Whether every ride starts at a decision, and at the node where its vehicle is."""
        return self.whole_epochs and self.pickup == "same_node"

    @field_validator("plugs", mode="wrap")
    @classmethod
    def _names_its_forms(cls, value: Any, check: Callable[[Any], Any]) -> Any:
        try:
            return check(value)
        except ValidationError:
            raise ValueError(
                f"{str(value)[:40]} is not a count. Give a whole number, one for each node, or "
                "'listed'."
            ) from None

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        if reason := _conflict_in(self):
            raise ValueError(reason)
        return self


def _conflict_in(rules: "Rules") -> str | None:
    """The reason and the remedy, if there is one."""
    is_parked = rules.charging == "parked"
    percents = [percent for percent, _ in rules.recharge_curve]
    reasons = {
        "recharge_curve must rise to 100 percent, as in [[80, 40], [100, 150]].": (
            percents and (percents != sorted(set(percents)) or percents[-1] != 100)
        ),
        "session_s needs a recharge job and its rate. Set recharge_full_s, and no 'parked'.": (
            rules.session_s and (is_parked or not rules.recharge_full_s)
        ),
        "plugs limit recharges at stations. Set charging='stations'.": (
            rules.plugs is not None and rules.charging != "stations"
        ),
        "plugs leaves no plug at all. Give a node one.": (
            rules.plugs == 0 or (isinstance(rules.plugs, tuple) and not any(rules.plugs))
        ),
        "plugs by node replace the stations that the fleet starts at. Set parking too.": (
            isinstance(rules.plugs, tuple) and rules.parking == "stations"
        ),
        "a shared ride drives to its pickups. Set pickup='anywhere'.": (
            rules._pools and rules.pickup == "same_node"
        ),
        "whole_epochs needs decisions by the clock. Set epoch_s above 0.": (
            rules.whole_epochs and not rules.epoch_s
        ),
        "whole_epochs cannot go with sharing, breaking off or charging while parked.": (
            rules.whole_epochs and (rules._pools or rules.interruptible or is_parked)
        ),
        "the shares of the classes must add up to 1. Correct them.": (
            rules.classes and abs(sum(each.share for each in rules.classes) - 1) > 1e-6
        ),
        f"pooling='insert' orders up to {MAX_TRIP_REQUESTS} parties. Lower max_groups, or set "
        "pooling='any'.": rules.pooling == "insert" and rules.max_groups > MAX_TRIP_REQUESTS,
        f"pooling='any' carries up to {MAX_PARTIES} parties. Lower max_groups.": (
            rules.pooling == "any" and rules.max_groups > MAX_PARTIES
        ),
        f"pooling='any' plans up to {MAX_STOPS} stops, so the limit of queue_depth is "
        f"{MAX_AWAITED - 1}. Lower it.": (
            rules.pooling == "any" and (rules.queue_depth or 0) >= MAX_AWAITED
        ),
        "pooling='insert' takes one request a decision. Set max_requests to 1.": (
            rules.pooling == "insert" and rules.max_requests > 1
        ),
        "near_targets counts centres or points. Set relocation to one of them.": (
            rules.near_targets and rules.relocation in ("neighbours", "stations", "anywhere")
        ),
        "a class has a late_cost, but no tolerance_s in which to be late. Give one.": any(
            each.late_cost and not each.tolerance_s for each in rules.classes
        ),
        "wait_carries_over needs limits on the wait and the delay. Set both.": (
            rules.wait_carries_over
            and (rules.max_delay_s is None or (rules.max_wait_s is None and not rules.classes))
        ),
        "hires and parking_cost need to know the next decision. Set epoch_s above 0.": (
            (rules.hires or rules.parking_cost) and not rules.epoch_s
        ),
        "max_inbound cannot count relocations that are broken off. Unset one of them.": (
            rules.max_inbound and rules.interruptible
        ),
        "max_inbound could leave a vehicle nowhere to park. Set parking='anywhere'.": (
            rules.max_inbound and rules.parking == "stations"
        ),
        "the shares of vehicle_types must add up to 1. Correct them.": (
            rules.vehicle_types and abs(sum(each.share for each in rules.vehicle_types) - 1) > 1e-6
        ),
        "range_s and range_m both limit the energy. Keep one, in vehicle_types too.": (
            (rules.range_s or rules._most("range_s")) and (rules.range_m or rules._most("range_m"))
        ),
        "charging at stations needs range_m, by which one is kept in reach. Set it.": (
            rules.charging != "anywhere" and not rules._most("range_m")
        ),
        "charging='parked' takes its rate from recharge_full_s, which is 0. Set it.": (
            is_parked and not rules.recharge_full_s
        ),
        "charging='parked' is no job, so no recharge_cost can be charged. Set it to 0.": (
            is_parked and rules.recharge_cost
        ),
        "parking='stations' needs a way to get there. Set relocation='stations'.": (
            rules.parking == "stations" and rules.relocation != "stations"
        ),
        "with parking='stations', the fleet starts at stations. Unset initial_place.": (
            rules.parking == "stations" and rules.initial_place
        ),
        "with parking='stations', a vehicle must keep one in reach. Set charging too.": (
            rules.parking == "stations" and rules._range and rules.charging == "anywhere"
        ),
        "a fare formula needs both fare_base and fare_per_km. Give the other.": (
            (rules.fare_base is None) != (rules.fare_per_km is None)
        ),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def fleet_of(rules: Rules) -> Columns:
    """Each vehicle's `type`, `seats`, `range_s`, `range_m` and `km_cost`. A range of 0 is none.

    Types take turns as seats do in the method of Sainte-Laguë, so a larger fleet extends a smaller.
    A hired vehicle has the type -1, and no range.
    """
    shares = np.array([each.share for each in rules.vehicle_types] or [1])
    turns = (np.arange(rules.vehicles) + 0.5) / shares[:, None]
    owned = np.argsort(turns, axis=None, kind="stable")[: rules.vehicles] // rules.vehicles
    types = np.append(owned, np.full(rules.fleet_size - rules.vehicles, -1)).astype(np.int32)
    hired = {"seats": rules.seats, "range_s": 0, "range_m": 0, "km_cost": float(rules.km_cost)}
    values = {key: np.array([*rules._by_type(key), value]) for key, value in hired.items()}
    return {"type": types} | {key: by_type[types] for key, by_type in values.items()}


def check_nodes(nodes: float, remedy: str) -> None:
    """Refuse a network whose travel tables, of 8 bytes a pair, would be too large."""
    if nodes > MAX_NODES:
        raise InputError(
            f"The network would have about {nodes:,.0f} nodes; the limit is {MAX_NODES:,}. {remedy}"
        )


def check_size(
    requests_per_episode: float, vehicles: int, episodes: int, remedy: str = "Lower the scale."
) -> None:
    """Refuse episodes that would be too large to draw or to store."""
    if requests_per_episode > MAX_EPISODE_REQUESTS:
        raise InputError(
            f"An episode would have about {requests_per_episode:,.0f} requests; the limit is "
            f"{MAX_EPISODE_REQUESTS:,}. {remedy}"
        )
    if vehicles > MAX_VEHICLES:
        raise InputError(
            f"The fleet would have {vehicles:,} vehicles; the limit is {MAX_VEHICLES:,}. "
            "Give a smaller fleet."
        )
    rows = (requests_per_episode + vehicles) * episodes
    if rows > MAX_STORED_ROWS:
        raise InputError(
            f"{episodes:,} episodes would hold about {rows:,.0f} requests and vehicles; the limit "
            f"is {MAX_STORED_ROWS:,}. Store fewer episodes: training ones are drawn on demand."
        )
