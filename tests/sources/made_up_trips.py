"""Made-up trip files, and cleaning them in one call."""

import csv
import json
from collections import Counter
from dataclasses import replace
from datetime import date, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.sources.clean import clean_trips
from ridebench.sources.config import Cleaning, Reading
from ridebench.sources.filters import DropReason
from ridebench.sources.locate import Locator

ZONE_NODES = {10: 0, 20: 1, 21: 1, 132: 2}
YEAR = (date(2018, 1, 1), date(2018, 12, 31))


def locator(zones=ZONE_NODES, west=-74.0, south=40.7, **changes):
    """Zones, and ten strips of 0.01 degrees from west to east as the sites 100 to 109."""

    def snap(lon, lat):
        return np.where(lat < south + 0.1, 100 + (lon - west) // 0.01, -1)

    bounds = (west, south, west + 0.1, south + 0.2)
    return replace(Locator(zones, {}, snap, bounds, False, 1000), **changes)


def points(start=(-73.995, 40.75), end=(-73.975, 40.75)):
    """Coordinate columns, by default on the sites 100 and 102."""
    names = [
        f"{side}_{axis}" for side in ("pickup", "dropoff") for axis in ("longitude", "latitude")
    ]
    return dict(zip(names, (*start, *end), strict=True))


def trip(start="2018-03-14 08:00:00", end=600, origin=10, to=20, party=1, miles=2.0, fare=9.5):
    """A row of a yellow taxi file. `end` is a time, or the seconds after `start`."""
    pickup = start and datetime.fromisoformat(start)
    if isinstance(end, int):
        end = pickup and str(pickup + timedelta(seconds=end))
    return {
        "tpep_pickup_datetime": pickup,
        "tpep_dropoff_datetime": end and datetime.fromisoformat(end),
        "passenger_count": party,
        "trip_distance": miles,
        "PULocationID": origin,
        "DOLocationID": to,
        "fare_amount": fare,
    }


def chicago_trip(**changes):
    """A row as Chicago's API names it, with both tracts hidden."""
    return {
        "trip_id": "a1",
        "trip_start_timestamp": "2018-03-14T08:00:00.000",
        "trip_end_timestamp": "2018-03-14T08:00:00.000",
        "trip_seconds": 380,
        "trip_miles": 1.2,
        "pickup_census_tract": None,
        "dropoff_census_tract": None,
        "pickup_community_area": 8,
        "dropoff_community_area": 32,
        "fare": 7.25,
        "pickup_centroid_latitude": 41.895,
        "pickup_centroid_longitude": -87.625,
        "dropoff_centroid_latitude": 41.875,
        "dropoff_centroid_longitude": -87.635,
    } | changes


def save(path, rows):
    """Write `rows` as Parquet, JSON without nulls, or CSV, by the path's ending."""
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
        return path
    if path.suffix == ".json":
        records = [{key: str(v) for key, v in row.items() if v is not None} for row in rows]
        path.write_text(json.dumps(records))
        return path
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def clean(
    *files,
    dates=YEAR,
    weekdays=range(7),
    hours=(0, 24),
    sites=None,
    nodes=None,
    reading=None,
    **cleaning,
):
    """The result with its zero counts left out, and `trips`: the kept rows by column, sorted."""
    with clean_trips(
        files,
        reading=reading or Reading(),
        cleaning=Cleaning(**cleaning),
        dates=dates,
        weekdays=weekdays,
        hours=hours,
        locator=sites or locator(),
    ) as result:
        if nodes is not None:
            result = result.placed(*(np.array(table, np.int32) for table in nodes))
        trips = result.connection.sql("FROM kept ORDER BY ALL").to_arrow_table()
        reasons = result.connection.sql(
            f"SELECT reason, count(*) FROM ({result.every_row()}) GROUP BY 1"
        ).fetchall()
    fates = Counter({DropReason(reason).name.lower(): count for reason, count in reasons})
    assert fates == Counter(result.dropped, kept=result.kept)
    assert all(pa.types.is_integer(type_) for type_ in trips.schema.types[:8])
    assert result.kept == len(trips) == sum(result.days.values())
    assert result.rows == result.kept + sum(result.dropped.values())
    assert result.rows == sum(file.rows for file in result.files)
    counts = {
        name: {reason: count for reason, count in getattr(result, name).items() if count}
        for name in ("dropped", "repaired")
    }
    return SimpleNamespace(
        **vars(result)
        | counts
        | {"connection": None, "_cleaner": None, "cover": result.cover.tolist()},
        trips=trips.to_pydict(),
    )
