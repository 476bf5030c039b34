"""Reading Shah et al.'s counts of Manhattan's trips, by minute and pair of intersections."""

import pandas as pd

import ridebench

# The days are numbered 1 to 3 and 6 to 8, and have no dates. This start makes them weekdays.
FIRST_DAY = pd.Timestamp("2016-03-23")


def counted_trips(folder):
    """A row for each count, with a time and coordinates, as `midtown-pairs-2016` reads it."""
    try:
        counts = pd.read_parquet(folder / "requests.parquet").astype("int64")
        places = pd.read_csv(folder / "intersections.csv", index_col="node")
    except FileNotFoundError as error:
        raise ridebench.InputError(f"There is no file {error.filename}.") from None
    minutes = (counts.day - 1) * 1440 + counts.minute
    ends = {
        f"{end}_{axis}": counts[column].map(places[axis])
        for end, column in (("pickup", "origin"), ("dropoff", "destination"))
        for axis in ("lon", "lat")
    }
    time = FIRST_DAY + pd.to_timedelta(minutes, "min")
    return pd.DataFrame({"time": time, **ends, "trips": counts["count"]})
