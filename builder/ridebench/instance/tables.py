"""The tables of an instance: their columns, types and meanings."""

import math
from typing import Final, Literal, NamedTuple

from ridebench.instance.limits import MAX_SECONDS


class Column(NamedTuple):
    """A column, which holds no nulls."""

    dtype: Literal["int32", "float64", "string", "id"]
    """An id is int64, or string where a city's ids are not numbers."""
    meaning: str
    least: float = 0
    most: float = math.inf
    is_node: bool = False


def _node(meaning: str) -> Column:
    return Column("int32", meaning, is_node=True)


def _share(meaning: str) -> Column:
    return Column("float64", meaning, most=1)


_ORIGIN = _node("The pickup node.")
_DESTINATION = _node("The drop-off node.")
_FROM = _node("The sector of the pickup.")
_TO = _node("The sector of the drop-off.")
_DAY = Column("int32", "The date, in days since 1970.", least=-math.inf)
_EPISODE = Column("int32", "The test episode, from 0.")
_PASSENGERS = Column("int32", "The size of the party.", least=1)
_START = Column("int32", "The period's start, in seconds of the episode.", most=MAX_SECONDS)
_END = Column("int32", "The period's end, which is not part of it.", most=MAX_SECONDS)

NETWORK_TABLES: Final = {
    "nodes": {
        "node": _node("The node, from 0 to n-1."),
        "lon": Column("float64", "Longitude, WGS 84.", -180, 180),
        "lat": Column("float64", "Latitude, WGS 84.", -90, 90),
        "zone": Column("id", "The id of the zone that it stands for or lies in."),
        "name": Column("string", "The zone's name."),
        "district": Column("string", "The borough or other district that holds the zone."),
        "sector": _node("The group of nodes by which demand is modelled, from 0."),
    },
    "arcs": {
        "tail": _node("The node that the arc leaves."),
        "head": _node("The node that it enters."),
        "seconds": Column("int32", "Driving time at a speed of 1000 per mille.", 1, 86_400),
        "meters": Column("int32", "Driving distance.", most=1_000_000),
    },
    "speeds": {
        "hour": Column("int32", "The hour of the local clock.", most=23),
        "speed_permille": Column("int32", "Speed in that hour; 1000 is the arcs' own.", 50, 20_000),
    },
}

MODEL_TABLES: Final = {
    "arrivals": {
        "start_s": _START,
        "end_s": _END,
        "origin": _FROM,
        "requests": Column("float64", "Mean requests in the period, at scale 1."),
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
        "from_meters": Column("int32", "The shortest path in this band of path lengths."),
        "acceptance": _share("The chance that two nodes so far apart are kept, not drawn again."),
    },
    "volumes": {
        "factor": Column("float64", "One of equally likely factors on an episode's demand."),
    },
    "parties": {"passengers": _PASSENGERS, "share": _share("Its share of the requests.")},
    "fares": {
        "base": Column("float64", "Dollars a ride."),
        "per_km": Column("float64", "Dollars a kilometre of the fastest path."),
        "per_minute": Column("float64", "Dollars a minute of it, leaving at the request's time."),
        "minimum": Column("float64", "The least fare."),
        "step": Column("float64", "Fares are multiples of this.", least=0.01),
    },
    "fare_spread": {
        "from_meters": Column("int32", "The shortest path in this band of path lengths."),
        "ratio": Column("float64", "One of the band's equally likely factors on the fare."),
    },
    "pair_fares": {
        "origin": _FROM,
        "destination": _TO,
        "factor": Column("float64", "A factor on the fare formula; 1 for pairs not listed."),
        "flat_fare": Column("float64", "The pair's flat fare, or 0."),
        "flat_share": _share("The share of its rides that pay the flat fare."),
    },
}

EPISODE_TABLES: Final = {
    "requests": {
        "episode": _EPISODE,
        "request": Column("int32", "The request, from 0 in order of time."),
        "time_s": Column("int32", "When it is made, in seconds of the episode.", most=MAX_SECONDS),
        "origin": _ORIGIN,
        "destination": _DESTINATION,
        "passengers": _PASSENGERS,
        "fare": Column("float64", "Dollars earned by serving it."),
    },
    "vehicles": {
        "episode": _EPISODE,
        "vehicle": Column("int32", "The vehicle, from 0."),
        "node": _node("Where it starts."),
        "charge": _share("Its charge at the start."),
    },
}

STATION_TABLES: Final = {
    "stations": {
        "station": Column("int32", "The charging station, from 0."),
        "node": _node("Where it is."),
        "plugs": Column("int32", "Vehicles that it can charge at once; 0 if unknown."),
    },
}

LOCAL_TABLES: Final = {
    "local_rides": {
        "node": _node("The node, from 0 to n-1."),
        "seconds": Column("int32", "A ride within it, at a speed of 1000 per mille.", 1, 86_400),
        "meters": Column("int32", "That ride's distance.", most=1_000_000),
    },
}

REAL_DAY_TABLES: Final = {
    "real_days": {
        "day": _DAY,
        "split": Column("string", "A split that draws on the day."),
        "requests": Column("int32", "How many of its trips an episode takes."),
    },
    "real_trips": {
        "day": _DAY,
        **{
            name: EPISODE_TABLES["requests"][name]
            for name in ("time_s", "origin", "destination", "passengers", "fare")
        },
    },
}

REQUIRED_TABLES: Final = NETWORK_TABLES | MODEL_TABLES | EPISODE_TABLES
TABLES: Final = REQUIRED_TABLES | STATION_TABLES | LOCAL_TABLES | REAL_DAY_TABLES

# What users see as an instance's models.
FITTED_TABLES: Final = ("speeds", *MODEL_TABLES, *LOCAL_TABLES)
