"""Time zone builds from many rows against a bare DuckDB group-by, and large travel tables."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import duckdb
from measuring import RIDEBENCH, measure

ROWS_A_FILE = 3_000_000
DAYS_A_FILE = 18
SHARED = "passenger_count, trip_distance, fare_amount"
# Real trips, repeated over many dates. Each copy is a second later than the last, and coordinates
# are moved by up to 50 m, so that cleaning takes none for a repeat.
KINDS = {
    "zone ids": {
        "files": "nyc/yellow_whole_days/*.parquet",
        "times": ("tpep_pickup_datetime", "tpep_dropoff_datetime"),
        "places": "PULocationID, DOLocationID",
        "groups": "PULocationID, DOLocationID",
    },
    "coordinates": {
        "files": "nyc/yellow_1in1000/*2015*.parquet",
        "times": ("pickup_datetime", "dropoff_datetime"),
        "places": ", ".join(
            f"{end}_{axis} + (random() - 0.5) / 1000 AS {end}_{axis}"
            for end in ("pickup", "dropoff")
            for axis in ("longitude", "latitude")
        ),
        "groups": ", ".join(
            f"round({end}_{axis}, 2)"
            for end in ("pickup", "dropoff")
            for axis in ("longitude", "latitude")
        ),
    },
}


def write_trips(data, kind, folder, files):
    start, end = kind["times"]
    folder.mkdir()
    connection = duckdb.connect()
    connection.execute("CREATE TABLE real AS FROM read_parquet(?)", [str(data / kind["files"])])
    (rows,) = connection.execute("SELECT count(*) FROM real").fetchone()
    for number in range(files):
        day = f"({number * DAYS_A_FILE} + hash(copy, {start}) % {DAYS_A_FILE})::INT"
        connection.execute(
            f"""COPY (
                SELECT moved AS {start}, moved + ({end} - {start}) AS {end},
                    {SHARED}, {kind["places"]}
                FROM (
                    SELECT *,
                        DATE '2018-01-01' + {day} + ({start}::TIME + to_seconds(copy)) AS moved
                    FROM real, range({ROWS_A_FILE // rows + 1}) AS copies(copy) LIMIT {ROWS_A_FILE}
                ) ORDER BY moved
            ) TO ? (FORMAT parquet)""",
            [str(folder / f"{number}.parquet")],
        )


def group_by_seconds(kind, folder):
    start, end = kind["times"]
    query = f"""
        SELECT {kind["groups"]}, hour({start}), count(*), sum(epoch({end}) - epoch({start})),
            sum(passenger_count), sum(trip_distance), sum(fare_amount)
        FROM read_parquet(?) GROUP BY ALL"""
    began = time.perf_counter()
    duckdb.connect().execute(query, [str(folder / "*.parquet")]).fetchnumpy()
    return time.perf_counter() - began


def builds(data, scratch):
    zones = data / "nyc/zones/taxi_zones.zip"
    for name, kind in KINDS.items():
        for files in (1, 10):
            trips = scratch / f"{name} {files}"
            write_trips(data, kind, trips, files)
            before = group_by_seconds(kind, trips)
            arguments = [
                "--trips",
                trips,
                "--zones",
                zones,
                "--out",
                scratch / "out",
                "--overwrite",
            ]
            cost = measure(RIDEBENCH, "build", "manhattan-zones-2018", *arguments)
            bare = (before + group_by_seconds(kind, trips)) / 2
            print(
                f"{name}, {files * ROWS_A_FILE:,} rows: {cost.seconds:.1f} s, "
                f"{cost.seconds / bare:.1f} times a group-by of {bare:.2f} s; "
                f"{cost.megabytes:,.0f} MB"
            )


def travel_tables(scratch):
    code = "import ridebench; ridebench.load('nyc-grid-2009-v1').travel_seconds(0, 9000)"
    cache = str(scratch / "cache")
    for state in ("computed", "cached"):
        cost = measure(sys.executable, "-c", code, RIDEBENCH_CACHE=cache)
        print(
            f"tables of nyc-grid-2009-v1, {state}: {cost.seconds:.2f} s, {cost.megabytes:,.0f} MB"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of source files")
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as scratch:
        builds(data, Path(scratch))
        travel_tables(Path(scratch))


if __name__ == "__main__":
    main()
