"""The rules of a setting. Defaults never change, as task digests leave them out."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from ridebench.common.documents import Document
from ridebench.instance.limits import MAX_SECONDS, MAX_TRIP_REQUESTS, MAX_VEHICLES

Name = Annotated[str, StringConstraints(pattern=r"^[a-z0-9]+([-_.][a-z0-9]+)*$", max_length=100)]
Seconds = Annotated[int, Field(ge=0, le=MAX_SECONDS, strict=True)]
PositiveSeconds = Annotated[int, Field(ge=1, le=MAX_SECONDS, strict=True)]
FleetSize = Annotated[int, Field(ge=1, le=MAX_VEHICLES, strict=True)]
Headcount = Annotated[int, Field(ge=1, le=100, strict=True)]
Dollars = Annotated[float, Field(ge=0, le=10_000)]

DEFAULT_SETTING = "default"


class Rules(Document):
    """What a fleet may do, and which of the stored vehicles and requests take part."""

    vehicles: FleetSize
    """The fleet: the first so many stored vehicles of each episode."""
    epoch_s: PositiveSeconds = 120
    """Seconds between decisions."""
    response_s: Seconds = 300
    """How long a request stays open. Every request is open for at least one decision."""
    max_wait_s: Seconds | None = None
    """The longest wait for a pickup; null leaves only the horizon."""
    wait_from: Literal["request", "decision"] = "request"
    """When the wait that `max_wait_s` limits starts."""
    seats: Headcount = 4
    """Passengers that a vehicle holds."""
    max_groups: Headcount = 1
    """Parties that may share a vehicle. Above 1, a request can be pooled with a lone rider."""
    max_requests: Annotated[int, Field(ge=1, le=MAX_TRIP_REQUESTS, strict=True)] = 1
    """Requests that a vehicle may take in one decision."""
    max_delay_s: Seconds | None = None
    """How much longer than a direct ride a shared one may take; null is no limit."""
    delay_cost: Dollars = 0.0
    """The penalty for each minute by which a request's ride is longer than a direct one."""
    queue_depth: Annotated[int, Field(ge=0, le=1_000_000, strict=True)] | None = None
    """Jobs that may wait behind the one under way; null is no limit."""
    relocation: Literal["neighbours", "none"] = "neighbours"
    """Where an empty vehicle may be sent: to adjacent nodes and those within an epoch's drive."""
    range_s: PositiveSeconds | None = None
    """Seconds of driving on a full charge; null is no energy limit."""
    recharge_setup_s: PositiveSeconds = 900
    """The fixed part of a recharge's duration."""
    recharge_full_s: Seconds = 0
    """The rest of its duration from empty; less in proportion to the charge that is left."""
    recharge_cost: Dollars = 0.0
    """The cost of a recharge from empty; less in proportion to the charge that is left."""
    initial_charge: Annotated[float, Field(ge=0, le=1)] | None = None
    """Every vehicle's charge at the start; null takes the stored charges."""
    max_party: Headcount | None = None
    """Larger parties are left out of the episode; null keeps all."""
