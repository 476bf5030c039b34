"""Counting where trips start and end, before there is a network to place them on."""

from collections.abc import Sequence
from pathlib import Path

from ridebench.common.columns import Columns
from ridebench.common.tabular.workspace import open_workspace
from ridebench.sources.config import Reading
from ridebench.sources.read import open_trip_table, type_trips

# A place is at most 1.1 km wide. A receiver without a fix writes zeros.
_COUNT = """
    INSERT INTO places
    SELECT floor(lon * 100), floor(lat * 100), min(lon), min(lat), max(lon), max(lat), count(*)
    FROM (
        SELECT unnest([pickup_lon, dropoff_lon]) AS lon, unnest([pickup_lat, dropoff_lat]) AS lat
        FROM ({trips}) WHERE NOT malformed)
    WHERE lon * lat <> 0 AND abs(lon) <= 180 AND abs(lat) <= 90 GROUP BY ALL
"""
_TABLE = """
    CREATE TABLE places (
        x INTEGER, y INTEGER, w DOUBLE, s DOUBLE, e DOUBLE, n DOUBLE, counted BIGINT)
"""
_TOTALS = """
    SELECT min(w) AS west, min(s) AS south, max(e) AS east, max(n) AS north,
        sum(counted)::BIGINT AS ends
    FROM places GROUP BY x, y ORDER BY x, y
"""


def trip_places(files: Sequence[Path], reading: Reading) -> Columns:
    """Small boxes, from `west` to `east` and `south` to `north`, and the `ends` in each."""
    with open_workspace() as workspace:
        workspace.rows(_TABLE)
        for path in files:
            with open_trip_table(workspace, path, reading) as table:
                workspace.rows(_COUNT.format(trips=type_trips(table, reading).sql))
        return workspace.connection.sql(_TOTALS).fetchnumpy()
