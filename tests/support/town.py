"""A made-up town in TLC's layouts, whose true demand, fares and travel times are known.

Zones are squares of 1 km. The mainland has ids 301 to 312, four to a row; 313 is an airport
east of 304; 314 is an island.
"""

import zipfile

import geopandas
import networkx
import numpy as np
import osmnx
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


def degrees(east, north):
    """Longitudes and latitudes of points, in metres from the town's south-west corner."""
    points = geopandas.GeoSeries.from_xy(np.add(east, 585_000), np.add(north, 4_510_000), crs=32618)
    return points.to_crs(4326).x.to_numpy(), points.to_crs(4326).y.to_numpy()


def street_graph():
    """Two-way streets every 250 m over the mainland, starting 125 m in; nodes are "column,line"."""
    lattice = networkx.grid_2d_graph(16, 12)
    lon, lat = degrees(*(np.array(lattice.nodes) * 250 + 125).T)
    graph = networkx.MultiDiGraph(crs="epsg:4326")
    for (column, line), x, y in zip(lattice.nodes, lon, lat, strict=True):
        graph.add_node(f"{column},{line}", x=x, y=y)
    for ends in lattice.to_directed().edges:
        graph.add_edge(*("{},{}".format(*end) for end in ends), length=250.0, highway="residential")
    return graph


def write_streets(path, graph=None):
    osmnx.save_graphml(street_graph() if graph is None else graph, path)
    return path


def point_trip_frame(per_day=300, seed=0):
    """Trips with coordinates, denser in the south-west, at SECONDS_A_KM along the streets."""
    trips = trip_frame(per_day, seed).drop(columns=["PULocationID", "DOLocationID"])
    rng = np.random.default_rng(seed)
    start, end = (rng.beta(1.2, 2, (2, len(trips), 2)) * (16, 12)).astype(int) * 250 + 125
    km = np.abs(start - end).sum(axis=1) / 1000
    for name, points in (("pickup", start), ("dropoff", end)):
        near = points + rng.uniform(-40, 40, points.shape)
        trips[f"{name}_longitude"], trips[f"{name}_latitude"] = degrees(*near.T)
    seconds = np.rint(km * SECONDS_A_KM * rng.lognormal(0, 0.1, len(km)))
    trips["tpep_dropoff_datetime"] = trips.tpep_pickup_datetime + pd.to_timedelta(seconds, "s")
    return trips.assign(trip_distance=(km / 1.609344).round(2), fare_amount=3 + 2 * km)
