"""The recipes that have no published instance."""

import numpy as np
import pandas as pd
import pytest

import ridebench
from ridebench.instance.catalogue import published_instances, published_recipes
from support.servers import chicago_trips, serving
from support.town import trip_frame, write_zones, zone_frame

UNPUBLISHED = [
    "chicago-grid-2019",
    "manhattan-regions-2022",
    "manhattan-streets-2011",
    "midtown-pool-2016",
]


def test_every_recipe_is_covered_here_or_by_its_instance():
    assert sorted([*UNPUBLISHED, *(name[:-3] for name in published_instances())]) == sorted(
        published_recipes()
    )


@pytest.mark.parametrize(
    ("recipe", "least_trips", "check"),
    [
        ("midtown-pool-2016", 1500, lambda i: len(i.nodes) == 200 and len(i.requests) == 7333),
        ("manhattan-streets-2011", 13_000, lambda i: i.arcs.seconds.max() <= 30),
    ],
)
def test_a_street_recipe_builds_from_the_real_sample(
    real_data, tmp_path, recipe, least_trips, check
):
    instance = ridebench.build(
        recipe,
        tmp_path,
        trips=real_data / f"nyc/yellow_1in1000/*{recipe[-4:]}*",
        zones=real_data / "nyc/zones/taxi_zones.zip",
        streets=real_data / "streets/manhattan_drive.graphml",
        overrides={"sample": 0.001, "episodes": 1},
    )
    assert check(instance)
    assert instance.manifest["fit"]["trips"] > least_trips
    assert ridebench.evaluate(instance, "myopic").episodes.share[0] > 0.5


def test_midtown_builds_from_files_that_have_lost_their_coordinates(real_data, tmp_path):
    instance = ridebench.build(
        "midtown-pool-2016",
        tmp_path,
        trips=real_data / "nyc/yellow_1in1000/*2016-1*",
        zones=real_data / "nyc/zones/taxi_zones.zip",
        streets=real_data / "streets/manhattan_drive.graphml",
        overrides={"sample": 0.001, "episodes": 1, "dates": ["2016-10-01", "2016-12-31"]},
    )
    assert "Midtown Center" in set(instance.nodes.name)
    assert "by the recipe's weights" in " ".join(instance.manifest["network"]["notes"])


def test_chicagos_tracts_take_hidden_trips_from_their_areas(real_data, tmp_path):
    instance = ridebench.build(
        "chicago-areas-2022",
        tmp_path,
        trips=real_data / "chicago/trips/taxi_2022_*",
        zones=real_data / "chicago/boundaries/census_tracts_2010.geojson.gz",
        overrides={"episodes": 1},
    )
    assert len(instance.nodes) > 790
    assert instance.nodes.sector.nunique() == 77
    assert instance.manifest["fit"]["trips"] > 25_000


def test_regions_are_downloaded_and_built_from_high_volume_trips(tmp_path):
    made_up = trip_frame()
    start = made_up.tpep_pickup_datetime + (pd.Timestamp("2022-07-01") - pd.Timestamp("2021-02-01"))
    duration = made_up.tpep_dropoff_datetime - made_up.tpep_pickup_datetime
    trips = made_up[["PULocationID", "DOLocationID"]].assign(
        hvfhs_license_num="HV0003",
        request_datetime=start - pd.Timedelta(minutes=3),
        pickup_datetime=start,
        dropoff_datetime=start + duration,
        trip_miles=made_up.trip_distance,
        trip_time=duration.dt.seconds,
        base_passenger_fare=made_up.fare_amount,
    )
    zones = write_zones(tmp_path / "zones.zip", zone_frame().assign(borough="Manhattan"))
    with serving(tmp_path / "cache") as servers:
        servers.tlc.files["trip-data/fhvhv_tripdata_2022-07.parquet"] = trips.to_parquet()
        servers.tlc.files["misc/taxi_zones.zip"] = zones.read_bytes()
        online = ridebench.build("manhattan-regions-2022", tmp_path / "a", overrides={"scale": 1})
        servers.tlc.stop()
        offline = ridebench.build("manhattan-regions-2022", tmp_path / "b", overrides={"scale": 1})
    assert len(online.nodes) == 10
    assert online.manifest["sources"][0]["layout"] == "nyc-high-volume"
    assert offline.digest == online.digest


def test_chicagos_grid_is_downloaded_and_built_from_the_api(tmp_path):
    rng = np.random.default_rng(0)
    rows = [row for day in range(1, 22) for row in chicago_trips(f"2019-10-{day:02}", 100)]
    for row in rows:
        for end, area in zip(
            ("pickup", "dropoff"), rng.choice(12, 2, replace=False) + 1, strict=True
        ):
            row[f"{end}_community_area"] = str(area)
    areas = zone_frame()[["geometry"]].assign(
        area_numbe=[str(n) for n in range(1, 15)], community="A"
    )
    with serving(tmp_path / "cache") as servers:
        servers.chicago.tables["wrvz-psew"] = rows
        servers.chicago.areas = areas.to_crs(4326).to_json().encode()
        instance = ridebench.build("chicago-grid-2019", tmp_path / "a", overrides={"episodes": 1})
    assert (len(instance.nodes), len(instance.requests)) == (225, 3035)
    assert instance.manifest["cleaning"]["rows"] == 2100
    assert instance.requests.origin.nunique() == 12


def test_offline_a_build_says_so_and_names_the_flag(tmp_path):
    with pytest.raises(ridebench.InputError, match="--zones"):
        ridebench.build("manhattan-zones-2018", tmp_path / "a", overrides={"download.retries": 0})
    assert not (tmp_path / "a").exists()


def test_the_date_after_the_last_is_downloaded_for_episodes_that_pass_midnight(town, tmp_path):
    trips = trip_frame()
    march = trips.assign(
        **{name: trips[name] + pd.Timedelta(days=28) for name in trips if "datetime" in name}
    )
    keys = {"download.dataset": "nyc-yellow", "dates": ["2021-02-28"] * 2, "weekdays": "sun"}
    with serving(tmp_path / "cache") as servers:
        for month, rows in (("02", trips), ("03", march)):
            servers.tlc.files[f"trip-data/yellow_tripdata_2021-{month}.parquet"] = rows.to_parquet()
        instance = ridebench.build(
            town[0], tmp_path / "a", zones=town[1]["zones"], overrides=keys | {"start": "06:00"}
        )
    when = pd.concat([trips, march]).tpep_pickup_datetime
    real = when.between("2021-02-28 06:00", "2021-03-01 06:00", inclusive="left")
    assert instance.manifest["fit"]["trips"] == real.sum()
