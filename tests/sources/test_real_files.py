import csv
from datetime import date
from statistics import mean

import pytest

from ridebench.sources.finding import find_trip_files
from ridebench.sources.read import read_trips
from sources.made_up_trips import clean, locator

ALL_ZONES = locator({zone: zone for zone in range(1, 264)})
TYPICAL = {"seconds": (200, 1800), "meters": (1000, 6000), "fare": (5, 20), "pickup_lat": (40, 42)}


def test_pilots_cleaning_gives_the_known_figures_for_manhattan(real_data):
    with next((real_data / "nyc/zones").glob("*.csv")).open() as lookup:
        rows = [row for row in csv.DictReader(lookup) if row["Borough"] == "Manhattan"]
    zones = {int(row["LocationID"]): node for node, row in enumerate(rows)}
    files = find_trip_files([real_data / "nyc/yellow_1in1000/*2018-0[34]*"])
    result = clean(*files, weekdays=range(5), sites=locator(zones), preset="pilot")
    assert result.kept / len(result.days) == pytest.approx(217, abs=1)
    assert mean(result.trips["cents"]) == pytest.approx(921, abs=1)
    assert mean(result.trips["seconds"]) / 60 == pytest.approx(10.9, abs=0.1)


def test_a_published_month_covers_exactly_its_days(real_data):
    path = real_data / "nyc/other_layouts/green_tripdata_2024-01.parquet"
    result = clean(path, dates=(date.min, date.max), sites=ALL_ZONES)
    assert list(result.days) == [date(2024, 1, day) for day in range(1, 32)]


@pytest.mark.parametrize(
    ("name", "rows", "malformed"),
    [
        ("original_csv_heads/yellow_tripdata_2016-09.csv", 99, 0),
        ("original_csv_heads/green_tripdata_2017-03.csv", 98, 0),
        ("original_csv_heads/fhv_tripdata_2018-03_cut.csv", 13, 1),
        ("other_layouts/fhvhv_tripdatasample_2020-04.csv", 1000, 0),
        ("other_layouts/socrata_2018_Yellow_Taxi_Trip_Data.csv", 181, 0),
        ("yellow_10k_per_month/yellow_tripdata_sample_2018-03.csv", 10_000, 0),
    ],
)
def test_every_row_of_a_real_csv_is_read(real_data, name, rows, malformed):
    result = clean(real_data / "nyc" / name, dates=(date.min, date.max), sites=ALL_ZONES)
    assert (result.rows, result.dropped.get("malformed", 0)) == (rows, malformed)


def test_every_real_trip_file_is_read(real_data):
    folders = ["chicago/trips", "nyc/o*", "nyc/yellow_w*", "nyc/yellow_10k*", "nyc/*1in1000"]
    for path in find_trip_files([real_data / folder for folder in folders]):
        trips = read_trips(path)
        medians = trips.drop(columns="pickup_time").astype(float).median().dropna()
        assert 2009 <= trips["pickup_time"].median().year <= 2025, path
        assert any(name.startswith("pickup") for name in medians.index), path
        for name, (least, most) in TYPICAL.items():
            assert least < medians.get(name, least + 1) < most, (path, name)


def test_a_whole_day_of_chicago_is_placed_on_its_areas(real_data):
    areas = locator({area: area for area in range(1, 78)}, first_wide_site=0)
    path = real_data / "chicago/trips/taxi_2022_03_01.parquet"
    result = clean(path, dates=(date.min, date.max), sites=areas)
    assert (result.rows, list(result.days)) == (14_636, [date(2022, 3, 1)])
    assert result.kept > 0.8 * result.rows
    assert len(set(result.trips["second"])) > 0.8 * result.kept
