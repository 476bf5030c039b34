from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ridebench.common.tabular import workspace
from sources.made_up_trips import chicago_trip, clean, locator, save

AREAS = locator({8: 0, 32: 1}, west=-87.7, south=41.8)
TRACT = 17031081500


def _sites(**changes):
    return locator(AREAS.zone_sites, west=-87.7, south=41.8, **changes)


@pytest.mark.parametrize("has_ids", [True, False])
def test_rounded_times_are_spread_evenly_over_their_quarter_hour(tmp_path, has_ids):
    rows = [chicago_trip(trip_id=f"a{n}") for n in range(3000)]
    if not has_ids:
        rows = [{name: value for name, value in row.items() if name != "trip_id"} for row in rows]
    result = clean(save(tmp_path / "trips.csv", rows), sites=AREAS)
    shifts = np.array(result.trips["second"]) - 8 * 3600
    counts, _ = np.histogram(shifts, bins=6, range=(-450, 449))
    assert counts.sum() == 3000
    assert counts.min() > 430
    assert set(result.trips["seconds"]) == {380}
    assert "up to 7.5 minutes either way" in " ".join(result.notes)


def test_a_trip_at_midnight_stays_on_its_day(tmp_path):
    rows = [chicago_trip(trip_id=n, trip_start_timestamp="2018-03-14T00:00:00") for n in range(50)]
    result = clean(save(tmp_path / "trips.csv", rows), sites=AREAS)
    assert list(result.days.values()) == [50]
    assert {second // 3600 for second in result.trips["second"]} == {0, 23}


def test_the_spread_depends_on_the_row_alone(tmp_path, monkeypatch):
    rows = [chicago_trip(trip_id=f"a{n}", fare=5 + n) for n in range(200)]
    whole = clean(save(tmp_path / "all.parquet", rows), sites=AREAS)
    monkeypatch.setattr(workspace, "_MOST_THREADS", 1)
    parts = save(tmp_path / "a.csv", rows[:99:-1]), save(tmp_path / "b.json", rows[:100])
    assert clean(*parts, sites=AREAS).trips == whole.trips


@pytest.mark.parametrize(
    ("changes", "sites", "origin"),
    [
        ({"pickup_census_tract": TRACT}, _sites(), 0),
        ({"pickup_census_tract": TRACT}, _sites(tract_sites={TRACT: 7}), 7),
        ({"pickup_census_tract": TRACT}, _sites(tract_sites={TRACT: 7}, points_first=True), 7),
        ({"pickup_census_tract": TRACT}, _sites(points_first=True), 107),
        ({}, _sites(tract_sites={TRACT: 7}, points_first=True), 0),
        ({"pickup_community_area": None}, _sites(), 107),
    ],
    ids=["area", "tract", "tract on streets", "tract's centroid", "hidden tract", "centroid only"],
)
def test_a_hidden_tract_falls_back_to_its_area(tmp_path, changes, sites, origin):
    result = clean(save(tmp_path / "trips.csv", [chicago_trip(**changes)]), sites=sites)
    assert result.trips["origin"] == [origin]


def test_a_trip_that_leaves_the_city_is_unlocated(tmp_path):
    blank = {name: None for name in chicago_trip() if name.startswith("dropoff")}
    path = save(tmp_path / "trips.json", [chicago_trip(**blank), chicago_trip()])
    assert clean(path, sites=AREAS).dropped == {"unlocated": 1}


def test_ride_hail_fares_are_marked_coarse_and_zeros_are_kept(tmp_path):
    rows = [chicago_trip(fare=fare, trips_pooled=3) for fare in (0, 7.5, 7.5)]
    result = clean(save(tmp_path / "trips.csv", rows), sites=AREAS)
    assert (result.files[0].layout, result.trips["passengers"]) == ("chicago-ride-hail", [1] * 3)
    assert sorted(result.trips["cents"]) == [0, 750, 750]
    assert result.notes[0].startswith("Fares are coarse")


@pytest.mark.parametrize(
    "start",
    [
        "03/14/2018 08:00:00 AM",
        "2018-03-14 08:00:00 UTC",
        1521014400,
        datetime(2018, 3, 14, 8, tzinfo=ZoneInfo("UTC")),
        datetime(2018, 3, 14, 8, tzinfo=ZoneInfo("America/Chicago")),
    ],
    ids=["portal", "bigquery", "epoch", "labelled utc", "localised"],
)
@pytest.mark.parametrize("name", ["trips.csv", "trips.parquet"])
def test_times_are_on_the_local_clock_whatever_their_label(tmp_path, name, start):
    path = save(tmp_path / name, [chicago_trip(trip_start_timestamp=start)])
    assert clean(path, sites=AREAS).trips["second"] == [pytest.approx(8 * 3600, abs=450)]


@pytest.mark.parametrize(
    "cells", [("1.457", "4,2", "$46,25", "85%"), ("1,457", "4.2", "$46.25", "85%")]
)
def test_an_exports_separators_and_units_are_read_in_its_locale(tmp_path, cells):
    names = ("trip_seconds", "trip_miles", "fare", "percent_time_chicago")
    row = {name: value for name, value in chicago_trip().items() if "centroid" not in name}
    path = save(tmp_path / "trips.csv", [row | dict(zip(names, cells, strict=True))])
    trips = clean(path, sites=AREAS).trips
    assert (trips["seconds"], trips["meters"], trips["cents"]) == ([1457], [6759], [4625])


def test_a_key_that_only_the_last_json_record_has_is_read(tmp_path):
    rows = [chicago_trip(trip_id=str(n), fare=None) for n in range(3000)]
    path = save(tmp_path / "trips.json", [*rows, chicago_trip()])
    assert set(clean(path, sites=AREAS).trips["cents"]) == {None, 725}
