"""The columns of an instance's tables, and of the event log."""

import math
from typing import Final, Literal, NamedTuple

import numpy as np

from ridebench.instance.rules import MAX_SECONDS

# In the order in which one job's events follow each other when they share a second.
EVENT_KINDS: Final = (
    "depart",
    "arrive",
    "divert",
    "dropoff",
    "pickup",
    "charge_start",
    "charge_end",
    # These record a change of plan. Their node is not where the vehicle is.
    "accept",
    "reroute",
    "cancel",
)
DEPART, ARRIVE, DIVERT, DROPOFF, PICKUP, CHARGE_START, CHARGE_END = range(7)
ACCEPT, REROUTE, CANCEL = range(7, 10)
NO_REQUEST: Final = -1
# One episode's log in memory. `kind` indexes EVENT_KINDS.
EVENT: Final = np.dtype(
    [(name, np.int32) for name in ("vehicle", "time_s", "decided_s", "kind", "node", "request")]
)


class ColumnSpec(NamedTuple):
    """A column, which holds no nulls."""

    dtype: Literal["int32", "float64", "string", "id"]
    """An id is int64, or string where a city's ids are not numbers."""
    meaning: str
    least: float = 0
    most: float = math.inf
    is_node: bool = False


def _node(meaning: str) -> ColumnSpec:
    return ColumnSpec("int32", meaning, is_node=True)


def _share(meaning: str) -> ColumnSpec:
    return ColumnSpec("float64", meaning, most=1)


_ORIGIN = _node("The pickup node.")
_DESTINATION = _node("The drop-off node.")
_FROM = _node("The sector of the pickup.")
_TO = _node("The sector of the drop-off.")
_DAY = ColumnSpec(
    "int32", "The date, in days since 1970; a number, if it was created.", least=-math.inf
)
_EPISODE = ColumnSpec("int32", "The test episode, from 0.")
_PASSENGERS = ColumnSpec("int32", "The size of the party.", least=1)
_START = ColumnSpec("int32", "The period's start, in seconds of the episode.", most=MAX_SECONDS)
_END = ColumnSpec("int32", "The period's end, which is not part of it.", most=MAX_SECONDS)

NETWORK_TABLES: Final = {
    "nodes": {
        "node": _node("The node, from 0 to n-1."),
        "lon": ColumnSpec("float64", "Longitude, WGS 84.", -180, 180),
        "lat": ColumnSpec("float64", "Latitude, WGS 84.", -90, 90),
        "zone": ColumnSpec("id", "The id of the zone that it stands for or lies in."),
        "name": ColumnSpec("string", "The zone's name."),
        "district": ColumnSpec("string", "The borough or other district that holds the zone."),
        "sector": _node("The group of nodes by which demand is modelled, from 0."),
    },
    "arcs": {
        "tail": _node("The node that the arc leaves."),
        "head": _node("The node that it enters."),
        "seconds": ColumnSpec("int32", "Driving time at a speed of 1000 per mille.", 1, 86_400),
        "meters": ColumnSpec("int32", "Driving distance.", most=1_000_000),
    },
    "speeds": {
        "hour": ColumnSpec("int32", "The hour of the local clock.", most=23),
        "speed_permille": ColumnSpec(
            "int32", "Speed in that hour; 1000 is the arcs' own.", 50, 20_000
        ),
    },
}

MODEL_TABLES: Final = {
    "arrivals": {
        "start_s": _START,
        "end_s": _END,
        "origin": _FROM,
        "requests": ColumnSpec("float64", "Mean requests in the period, at scale 1."),
    },
    "destinations": {
        "start_s": _START,
        "end_s": _END,
        "origin": _FROM,
        "destination": _TO,
        "share": _share("The destination's share of the origin's requests in the period."),
    },
    "places": {
        "sector": _node("The sector."),
        "node": _node("One of its nodes at which rides start and end."),
        "pickup_share": _share("The node's share of the sector's pickups."),
        "dropoff_share": _share("Its share of the sector's drop-offs."),
    },
    "lengths": {
        "from_meters": ColumnSpec("int32", "The shortest path in this band of path lengths."),
        "acceptance": _share("The chance that two nodes so far apart are kept, not drawn again."),
    },
    "volumes": {
        "factor": ColumnSpec("float64", "One of equally likely factors on an episode's demand."),
    },
    "parties": {"passengers": _PASSENGERS, "share": _share("Its share of the requests.")},
    "fares": {
        "base": ColumnSpec("float64", "Dollars a ride."),
        "per_km": ColumnSpec("float64", "Dollars a kilometre of the fastest path."),
        "per_minute": ColumnSpec(
            "float64", "Dollars a minute of it, leaving at the request's time."
        ),
        "minimum": ColumnSpec("float64", "The least fare."),
        "step": ColumnSpec("float64", "Fares are multiples of this.", least=0.01),
    },
    "fare_spread": {
        "from_meters": ColumnSpec("int32", "The shortest path in this band of path lengths."),
        "ratio": ColumnSpec("float64", "One of the band's equally likely factors on the fare."),
    },
    "pair_fares": {
        "origin": _FROM,
        "destination": _TO,
        "factor": ColumnSpec("float64", "A factor on the fare formula; 1 for pairs not listed."),
        "flat_fare": ColumnSpec("float64", "The pair's flat fare, or 0."),
        "flat_share": _share("The share of its rides that pay the flat fare."),
    },
}

EPISODE_TABLES: Final = {
    "requests": {
        "episode": _EPISODE,
        "request": ColumnSpec("int32", "The request, from 0 in order of time."),
        "time_s": ColumnSpec(
            "int32", "When it is made, in seconds of the episode.", most=MAX_SECONDS
        ),
        "origin": _ORIGIN,
        "destination": _DESTINATION,
        "passengers": _PASSENGERS,
        "fare": ColumnSpec("float64", "Dollars earned by serving it."),
    },
    "vehicles": {
        "episode": _EPISODE,
        "vehicle": ColumnSpec("int32", "The vehicle, from 0."),
        "node": _node("Where it starts."),
        "charge": _share("Its charge at the start."),
    },
}

# In place of EPISODE_TABLES, where the test episodes are drawn again whenever they are used.
PIN_TABLES: Final = {
    "pins": {
        "episode": _EPISODE,
        "requests": ColumnSpec("int32", "How many requests it has."),
        "requests_digest": ColumnSpec("string", "The digest of its requests, as a table."),
        "vehicles_digest": ColumnSpec("string", "The digest of its vehicles, as a table."),
    },
}

STATION_TABLES: Final = {
    "stations": {
        "station": ColumnSpec("int32", "The charging station, from 0."),
        "node": _node("Where it is."),
        "plugs": ColumnSpec("int32", "Vehicles that it can charge at once; 0 if unknown."),
    },
}

LOCAL_TABLES: Final = {
    "local_rides": {
        "node": _node("The node, from 0 to n-1."),
        "seconds": ColumnSpec(
            "int32", "A ride within it, at a speed of 1000 per mille.", 1, 86_400
        ),
        "meters": ColumnSpec("int32", "That ride's distance.", most=1_000_000),
    },
}

STATED_FARE_TABLES: Final = {
    "period_fares": {
        "origin": _FROM,
        "destination": _TO,
        "start_s": ColumnSpec(
            "int32", "From when the fare holds, until the pair's next row.", most=MAX_SECONDS
        ),
        "fare": ColumnSpec("float64", "The pair's fare, in place of what the other tables give."),
    },
}

REAL_DAY_TABLES: Final = {
    "real_days": {
        "day": _DAY,
        "split": ColumnSpec("string", "A split that draws on the day."),
        "requests": ColumnSpec("int32", "How many of its trips an episode takes."),
    },
    "real_trips": {
        "day": _DAY,
        **{
            name: EPISODE_TABLES["requests"][name]
            for name in ("time_s", "origin", "destination", "passengers", "fare")
        },
    },
}

OWN_TABLES: Final = {
    "own_columns": {
        "column": ColumnSpec("string", "The name of a column of the user's own."),
        "trip": ColumnSpec("int32", "A row of real_trips, from 0, for which it is not blank."),
        "number": ColumnSpec("float64", "Its value, or 0 in a column of text.", least=-math.inf),
        "text": ColumnSpec("string", "Its value, or empty in a column of numbers."),
    },
}

STREET_TABLES: Final = {
    "street_ids": {
        "node": _node("A node that is an intersection of the street file."),
        "osm_id": ColumnSpec("id", "Its id there."),
    },
    "street_ways": {
        "tail": _node("The intersection that a street leaves."),
        "head": _node("The one that it enters."),
        "osm_id": ColumnSpec("string", "The ids of its ways in the street file, between spaces."),
    },
}

REQUIRED_TABLES: Final = NETWORK_TABLES | MODEL_TABLES
TABLES: Final = {
    **REQUIRED_TABLES,
    **EPISODE_TABLES,
    **PIN_TABLES,
    **STATION_TABLES,
    **LOCAL_TABLES,
    **STATED_FARE_TABLES,
    **REAL_DAY_TABLES,
    **OWN_TABLES,
    **STREET_TABLES,
}

# What users see as an instance's models.
FITTED_TABLES: Final = ("speeds", *MODEL_TABLES, *LOCAL_TABLES, *STATED_FARE_TABLES)
