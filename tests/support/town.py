"""A made-up town in TLC's layouts, whose true demand, fares and travel times are known.

Zones are squares of 1 km. The mainland has ids 301 to 312, four to a row; 313 is an airport
east of 304; 314 is an island.
"""

import zipfile

import geopandas
import numpy as np
import pandas as pd
import shapely

AIRPORT, ISLAND, FLAT_FARE = 313, 314, 41.0
CELLS = {301 + i: (i % 4, i // 4) for i in range(12)} | {AIRPORT: (4, 0), ISLAND: (9, 9)}
SECONDS_A_KM, RUSH_HOURS, RUSH_FACTOR = 180, (8, 9), 1.5
RECIPE = """
name = "town"
dates = [2021-02-01, 2021-02-28]
weekdays = ["mon", "tue", "wed", "thu", "fri"]
scale = 0.5
fleet = 5
episodes = 4

[settings.default]
max_wait_s = 600
"""


def zone_frame():
    corners = np.array(list(CELLS.values())) * 1000 + (585_000, 4_510_000)
    return geopandas.GeoDataFrame(
        {
            "OBJECTID": list(CELLS),
            "LocationID": list(CELLS),
            "zone": [f"Square {zone}" for zone in CELLS],
            "borough": ["Outskirts" if zone == AIRPORT else "Centre" for zone in CELLS],
        },
        geometry=shapely.box(*corners.T, *(corners + 1000).T),
        crs=32618,
    ).to_crs(2263)


def write_zones(path, frame=None, inner_folder=""):
    parts = path.parent / f"{path.stem}-parts"
    parts.mkdir()
    (zone_frame() if frame is None else frame).to_file(parts / "zones.shp")
    with zipfile.ZipFile(path, "w") as archive:
        for part in parts.iterdir():
            archive.write(part, inner_folder + part.name)
    return path


def true_km(origin, destination):
    """The shortest way over sides and corners of the squares."""
    cells = np.array([[CELLS[zone] for zone in zones] for zones in (origin, destination)])
    across = np.abs(cells[0] - cells[1])
    return across.max(axis=1) + (2**0.5 - 1) * across.min(axis=1)


def trip_frame(per_day=400, seed=0):
    """February 2021, with a third of the trips in the rush hours."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(28), rng.poisson(per_day, 28))
    count = len(day)
    hour = np.where(
        rng.random(count) < 3 / 11, rng.choice(RUSH_HOURS, count), rng.integers(0, 24, count)
    )
    start = pd.Timestamp("2021-02-01") + pd.to_timedelta(
        day * 86_400 + hour * 3600 + rng.integers(0, 3600, count), "s"
    )
    origin = rng.integers(0, 13, count)
    origin, destination = 301 + origin, 301 + (origin + rng.integers(1, 13, count)) % 13
    km = true_km(origin, destination)
    slowness = np.where(np.isin(hour, RUSH_HOURS), RUSH_FACTOR, 1) * rng.lognormal(0, 0.1, count)
    metered = np.rint((3 + 2 * km) * rng.lognormal(0, 0.15, count) * 2) / 2
    return pd.DataFrame(
        {
            "tpep_pickup_datetime": start,
            "tpep_dropoff_datetime": start
            + pd.to_timedelta(np.rint(km * SECONDS_A_KM * slowness), "s"),
            "passenger_count": rng.choice([1, 2, 5], count, p=[0.7, 0.2, 0.1]),
            "trip_distance": (km * 1.2 / 1.609344).round(2),
            "PULocationID": origin,
            "DOLocationID": destination,
            "fare_amount": np.where(
                (origin == AIRPORT) | (destination == AIRPORT), FLAT_FARE, metered
            ),
        }
    )


def write_town(folder):
    """The recipe's path, and the other arguments of `build`."""
    (folder / "town.toml").write_text(RECIPE)
    trip_frame().to_parquet(folder / "trips.parquet")
    inputs = {"trips": folder / "trips.parquet", "zones": write_zones(folder / "zones.zip")}
    return folder / "town.toml", inputs
