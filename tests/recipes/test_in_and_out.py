"""Building from Python's objects, and getting back what the builder made."""

import tomllib

import pandas as pd
import pytest
import shapely

import ridebench
from ridebench import InputError
from ridebench.common.errors import log
from ridebench.sources.config import Reading
from ridebench.sources.in_memory import as_files
from support.town import (
    RECIPE,
    RUSH_HOURS,
    point_trip_frame,
    street_graph,
    trip_frame,
    zone_frame,
)


def test_objects_build_what_their_files_do(built, tmp_path):
    trips = trip_frame()
    trips["tpep_dropoff_datetime"] = trips.tpep_dropoff_datetime.dt.tz_localize("America/New_York")
    trips["PULocationID"] = trips.PULocationID.astype(object)
    trips = trips.set_index("tpep_pickup_datetime")
    parts = [trips[:5000], trips[5000:]]
    made = ridebench.build(tomllib.loads(RECIPE), tmp_path / "i", trips=parts, zones=zone_frame())
    assert made.digest == built.digest


@pytest.mark.parametrize(
    ("zone", "unit"), [("Etc/UTC", "minutes"), ("GMT", "h:m:s"), ("Asia/Tokyo", "seconds")]
)
def test_a_frames_zones_timedeltas_and_routes_are_read_as_what_they_are(tmp_path, zone, unit):
    trips = point_trip_frame(30).query("trip_distance > 0")
    local, ends = trips.tpep_pickup_datetime, trips.filter(like="itude").to_numpy()
    frame = pd.DataFrame(
        {
            "start": local.dt.tz_localize("America/New_York").dt.tz_convert(zone),
            "took": trips.tpep_dropoff_datetime - local,
            "way": list(ends.reshape(-1, 2, 2)),
            "unused": pd.arrays.SparseArray(ends[:, 0]),
        }
    )
    columns = {"pickup_time": "start", "duration": "took", "route": "way"}
    reading = {"columns": columns, "duration_unit": unit, "timezone": "America/New_York"}
    recipe = {"name": "t", "fleet": 1, "dates": ["2021-02-01", "2021-02-28"], "episodes": 1}
    recipe["reading"], file = reading | {"offsets": "convert"}, tmp_path / "cleaned.parquet"
    recipe["fit"] = {"fare": {"base": 2, "per_km": 1}}
    ridebench.build(recipe, tmp_path / "i", trips=frame, cleaned=file)
    rows = pd.read_parquet(file)
    assert rows.pickup_time.tolist() == sorted(local)
    assert sorted(rows.seconds) == sorted(frame.took.dt.total_seconds())
    assert (rows.outcome == "kept").mean() > 0.9


def test_inspect_takes_a_frame():
    trips = trip_frame(20)
    found = ridebench.inspect(trips)
    assert (found.file, found.rows) == ("DataFrame", len(trips))


def test_a_graph_builds_what_its_file_does_and_keeps_its_ids(build_town, street_town):
    digest = build_town(street_town, network__kind="streets").digest
    graph = street_graph()
    objects = {"trips": point_trip_frame(), "streets": graph}
    instance = build_town(objects, network__kind="streets")
    assert instance.digest == digest
    assert graph.edges["0,0", "0,1", 0]["length"] == 250
    nodes, _ = ridebench.geodataframes(instance)
    assert nodes.lon.tolist() == pytest.approx([graph.nodes[one]["x"] for one in nodes.osm_id])


def test_the_cleaned_trips_have_each_rows_nodes_and_outcome(town, tmp_path):
    trips = trip_frame(100).assign(row=lambda frame: frame.index)
    trips.loc[3, "DOLocationID"], trips.loc[4, "PULocationID"] = trips.PULocationID[3], 999
    trips.loc[5, "trip_distance"] = 0
    file, keys = tmp_path / "cleaned.parquet", {"overrides": {"reading.keep": ["row"]}}
    keys |= {"trips": trips, "zones": town[1]["zones"], "cleaned": file}
    instance = ridebench.build(town[0], tmp_path / "i", **keys)
    rows = pd.read_parquet(file).astype({"row": int}).set_index("row").sort_index()
    cleaning = instance.manifest["cleaning"]
    counts = {"kept": cleaning["kept"]} | {why: n for why, n in cleaning["dropped"].items() if n}
    assert rows.outcome.value_counts().to_dict() == counts
    assert rows.outcome[[3, 5]].tolist() == ["same_node", "kept"]
    assert (rows.repairs[5], pd.isna(rows.origin[4])) == ("bad_distance", True)
    assert (rows.pickup_time == trips.tpep_pickup_datetime).all()
    kept = rows[rows.outcome == "kept"]
    assert instance.nodes.zone[kept.origin].tolist() == trips.PULocationID[kept.index].tolist()
    trips.to_parquet(file)
    with pytest.raises(InputError, match="holds no cleaned trips"):
        ridebench.build(town[0], tmp_path / "i", overwrite=True, **keys)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"trips": trip_frame(5)[["fare_amount"]]}, "the DataFrame `trips`"),
        ({"zones": {"type": "FeatureCollection"}}, "zones is a dict. Give a path, or a GeoData"),
    ],
)
def test_an_error_names_the_object(build_town, files, cause):
    with pytest.raises(InputError, match=cause):
        build_town(files)


def test_the_manifests_recipe_builds_the_instance_again(build_town, town, tmp_path):
    keys = {"requests": 50, "start": "06:00", "minutes": 90, "settings__b": {"like": "default"}}
    instance = build_town(download__tlc_url="http://127.0.0.1:9", **keys)
    recipe = instance.manifest["recipe"]
    again = ridebench.build(recipe, tmp_path / "again", **town[1])
    assert again.manifest == instance.manifest
    assert "127.0.0.1" not in str(recipe)


def test_the_hours_of_the_models_stand_beside_the_real_ones(built):
    trips = trip_frame().query("tpep_pickup_datetime.dt.day_of_week < 5")
    by_hour = trips.groupby(trips.tpep_pickup_datetime.dt.hour)
    hours = built.manifest["fit"]["hours"]
    assert [one["real_trips"] for one in hours] == pytest.approx(by_hour.size() / 20, abs=0.01)
    assert [one["real_fare"] for one in hours] == pytest.approx(
        by_hour.fare_amount.mean(), abs=0.01
    )
    rush = hours[RUSH_HOURS[0]]
    assert rush["model_trips"] == pytest.approx(rush["real_trips"], rel=0.1)
    assert rush["model_minutes"] == pytest.approx(rush["real_minutes"], rel=0.05)
    assert rush["model_minutes"] > 1.3 * hours[3]["model_minutes"]


def test_nodes_and_arcs_come_out_where_their_zones_are(built):
    nodes, arcs = ridebench.geodataframes(built)
    shapes = zone_frame().to_crs(4326).set_index("LocationID").geometry
    assert shapely.contains(shapes[nodes.zone].array, nodes.geometry.array).all()
    assert shapely.contains(shapes[arcs.head_zone].array, shapely.get_point(arcs.geometry, 1)).all()
    assert (nodes.crs, arcs.seconds.tolist()) == (4326, built.arcs.seconds.tolist())


def test_a_warning_names_the_frame_and_is_given_once(caplog):
    with as_files(Reading(), trips=trip_frame(1)) as files:
        for _ in range(2):
            log.warning("In %s, see %s.", files["trips"].name, files["trips"])
    assert caplog.messages == ["In the DataFrame `trips`, see the DataFrame `trips`."]


def test_the_manifests_recipe_holds_the_grid_that_was_chosen(tmp_path):
    trips = point_trip_frame(20)
    recipe = {"name": "t", "fleet": 1, "dates": ["2021-02-01", "2021-02-28"], "episodes": 1}
    first = ridebench.build(recipe, tmp_path / "a", trips=trips).manifest
    assert first["recipe"]["network"] == {"kind": "grid", "cell_m": [250, 250]}
    assert ridebench.build(first["recipe"], tmp_path / "b", trips=trips).manifest == first


def test_read_trips_takes_a_frame():
    trips = trip_frame(2)
    assert ridebench.read_trips(trips).fare.tolist() == trips.fare_amount.tolist()
