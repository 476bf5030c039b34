"""From a layout's columns to days, seconds, meters and nodes."""

from collections.abc import Collection, Mapping, Sequence

from ridebench.common.tabular.typed import Kind
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.clock import DAY_S, ClockChange, correction
from ridebench.sources.layouts import ROLES, Layout

_SQL_TYPES = {Kind.TIME: "TIMESTAMP", Kind.WHOLE: "BIGINT", Kind.NUMBER: "DOUBLE"}
# A request that is after its pickup, or this long before it, has a wrong time.
_LONGEST_WAIT_S = 3 * 3600


def register_zones(workspace: Workspace, zone_nodes: Mapping[int, int]) -> None:
    """Create the table in which `measure` looks up zones."""
    workspace.rows(
        "CREATE TABLE zone_nodes AS SELECT unnest(?::BIGINT[]) AS id, unnest(?::INTEGER[]) AS node",
        [list(map(int, zone_nodes)), list(map(int, zone_nodes.values()))],
    )


def measure(
    typed: str, layout: Layout, roles: Collection[str], changes: Sequence[ClockChange]
) -> str:
    """SQL that measures `typed` rows, which have a column for each of `roles`."""
    absent = "".join(
        f", NULL::{_SQL_TYPES[kind]} AS {role}" for role, kind in ROLES.items() if role not in roles
    )
    unlocated = " OR ".join(
        f"{end} IS NULL" + "".join(f" OR {end} = {zone}" for zone in layout.unlocated_zones)
        for end in ("pickup_zone", "dropoff_zone")
    )
    timed = f"""
        SELECT *, epoch_us(pickup_time) // 1000000 AS pickup_s,
            epoch_us(dropoff_time) // 1000000 AS dropoff_s,
            epoch_us(request_time) // 1000000 AS request_s,
            {correction(changes, "pickup_s", "dropoff_s")} AS shift,
            coalesce(pickup_s - request_s NOT BETWEEN 0 AND {_LONGEST_WAIT_S}, false)
                AS bad_request_time,
            CASE WHEN bad_request_time THEN pickup_s ELSE coalesce(request_s, pickup_s) END
                AS start_s
        FROM (SELECT * {absent} FROM ({typed}))"""
    return f"""
        SELECT malformed, party, fare, bad_request_time,
            (start_s // {DAY_S})::INTEGER AS day, (start_s % {DAY_S})::INTEGER AS second,
            origins.node AS origin, destinations.node AS destination,
            coalesce(duration, dropoff_s - pickup_s + shift) AS seconds,
            duration IS NULL AND shift <> 0 AS clock_change,
            distance * {layout.meters_a_unit}::DOUBLE AS meters,
            {unlocated} AS unlocated,
            pickup_zone IS NOT NULL AS has_pickup_zone,
            pickup_zone IS NOT NULL AND dropoff_zone IS NOT NULL AS has_zones
        FROM ({timed})
        LEFT JOIN zone_nodes AS origins ON pickup_zone = origins.id
        LEFT JOIN zone_nodes AS destinations ON dropoff_zone = destinations.id"""
