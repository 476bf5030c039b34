"""The rules of a setting. Defaults never change, as task digests leave them out."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from ridebench.common.documents import Document
from ridebench.instance.conflicts import conflict_in
from ridebench.instance.contracts import Hires, ServiceClass
from ridebench.instance.limits import MAX_NODES, MAX_TRIP_REQUESTS, MAX_VEHICLES
from ridebench.instance.quantities import Dollars, FleetSize, Headcount, PositiveSeconds, Seconds

_Plugs = Annotated[int, Field(ge=0, le=MAX_VEHICLES, strict=True)]
_PlugsByNode = Annotated[tuple[_Plugs, ...], Field(max_length=MAX_NODES)]
_Band = tuple[
    Annotated[int, Field(ge=1, le=100, strict=True)],
    Annotated[int, Field(ge=0, le=20_000, strict=True)],
]

_NO_LIMIT = 2**31 - 1

DEFAULT_SETTING = "default"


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
    max_groups: Headcount = 1
    """Parties that may share a vehicle. Above 1, a request can be pooled with a lone rider."""
    max_requests: Annotated[int, Field(ge=1, le=MAX_TRIP_REQUESTS, strict=True)] = 1
    """Requests that a vehicle may take in one decision."""
    pooling: Literal["lone", "insert"] = "lone"
    """Whether a request joins only a lone rider, or any riders once all are on board."""
    max_delay_s: Seconds | None = None
    """How much longer than a direct ride a shared one may take; null is no limit."""
    wait_carries_over: bool = False
    """Whether the part of its wait that a request does not use adds to `max_delay_s`."""
    delay_cost: Dollars = 0.0
    """The penalty for each minute by which a request's ride is longer than a direct one."""
    queue_depth: Annotated[int, Field(ge=0, le=1_000_000, strict=True)] | None = None
    """Jobs that may wait behind the one under way; null is no limit."""
    queue_from: Literal["acceptance", "pickup"] = "acceptance"
    """From when on a ride may have a job queued behind it."""
    relocation: Literal["neighbours", "stations", "centres", "points", "none"] = "neighbours"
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
    """Where a vehicle may stand. Elsewhere, carrying on takes it to the nearest station."""
    parking_cost: Dollars = 0.0
    """The cost of standing for an hour, except at a station or a hired vehicle's home."""
    km_cost: Dollars = 0.0
    """The cost of each kilometre driven."""
    range_s: PositiveSeconds | None = None
    """Seconds of driving on a full charge; null is no energy limit."""
    range_m: Annotated[int, Field(ge=1, le=10_000_000, strict=True)] | None = None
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
        """A full battery, in seconds or metres."""
        return self.range_s or self.range_m

    @property
    def _shares(self) -> bool:
        return self.max_groups > 1 or self.max_requests > 1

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
        if reason := conflict_in(self):
            raise ValueError(reason)
        return self
