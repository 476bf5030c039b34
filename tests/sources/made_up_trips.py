"""Made-up trip files, and cleaning them in one call."""

import csv
from datetime import date, datetime, timedelta
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq

from ridebench.sources.clean import clean_trips
from ridebench.sources.options import Cleaning, Reading

ZONE_NODES = {10: 0, 20: 1, 21: 1, 132: 2}
YEAR = (date(2018, 1, 1), date(2018, 12, 31))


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


def save(path, rows):
    """Write `rows` as Parquet or CSV, by the path's ending."""
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
        return path
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def clean(*files, dates=YEAR, weekdays=range(7), zone_nodes=ZONE_NODES, reading=None, **cleaning):
    """The result with its zero counts left out, and `trips`: the kept rows by column, sorted."""
    with clean_trips(
        files,
        reading=reading or Reading(),
        cleaning=Cleaning(**cleaning),
        dates=dates,
        weekdays=weekdays,
        zone_nodes=zone_nodes,
    ) as result:
        trips = result.connection.sql("FROM kept ORDER BY ALL").to_arrow_table()
    assert all(pa.types.is_integer(type_) for type_ in trips.schema.types)
    assert result.kept == len(trips) == sum(result.days.values())
    assert result.rows == result.kept + sum(result.dropped.values())
    assert result.rows == sum(file.rows for file in result.files)
    counts = {
        name: {reason: count for reason, count in getattr(result, name).items() if count}
        for name in ("dropped", "repaired")
    }
    return SimpleNamespace(**vars(result) | counts | {"connection": None}, trips=trips.to_pydict())
