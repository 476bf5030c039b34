"""Count pickups and drop-offs on a coarse grid, for a recipe's network.weights.

TLC's files of 2011 to 2016 no longer have coordinates, but older copies do.
"""

import argparse

import pandas as pd

import ridebench

# About 210 by 220 m in New York.
CELL_DEGREES = {"lon": 0.0025, "lat": 0.002}
MANHATTAN = (-74.025, 40.698, -73.905, 40.88)
FEWEST_ENDS = 5


def count_ends(trips, end, bounds):
    west, south, east, north = bounds
    points = pd.DataFrame({axis: trips[f"{end}_{axis}"] for axis in CELL_DEGREES}).astype(float)
    points = points[points.lon.between(west, east) & points.lat.between(south, north)]
    size = pd.Series(CELL_DEGREES)
    return ((points // size + 0.5) * size).round(5).value_counts().rename(f"{end}s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="trip files with coordinates")
    parser.add_argument("--out", required=True, help="the CSV to write")
    parser.add_argument("--hours", type=int, nargs=2, default=(0, 24), metavar=("FROM", "TO"))
    parser.add_argument("--bounds", type=float, nargs=4, default=MANHATTAN, metavar="DEGREES")
    arguments = parser.parse_args()
    trips = pd.concat(map(ridebench.read_trips, arguments.files))
    when = trips.pickup_time.dt
    trips = trips[(when.day_of_week < 5) & when.hour.between(*arguments.hours, inclusive="left")]
    counts = [count_ends(trips, end, arguments.bounds) for end in ("pickup", "dropoff")]
    table = pd.concat(counts, axis=1).fillna(0).astype(int).sort_index()
    table[table.sum(axis=1) >= FEWEST_ENDS].to_csv(arguments.out)


if __name__ == "__main__":
    main()
