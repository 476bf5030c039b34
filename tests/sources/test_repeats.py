import pandas as pd
import pytest

from ridebench.sources import repeats
from sources.made_up_town import AXES, ENDS, by_name, town_trips, with_strips, written
from sources.made_up_trips import chicago_trip, clean, locator, save, trip

TRIPS = town_trips()
ZONED = with_strips(TRIPS).drop(columns=AXES)
SITES = locator({zone: zone for zone in range(10)})


def _rounded(trips, step):
    return trips.assign(**{f"{end}_time": trips[f"{end}_time"].dt.floor(step) for end in ENDS})


@pytest.mark.parametrize(
    ("trips", "keys", "dropped"),
    [
        (TRIPS, {}, 40),
        (ZONED, {}, 40),
        (_rounded(TRIPS, "min"), {}, 40),
        (_rounded(TRIPS, "h"), {"rounded_s": 3600}, 40),
        (_rounded(ZONED, "min"), {}, 40),
        (_rounded(ZONED, "min").assign(fare=5 + ZONED.pickup_zone), {}, None),
    ],
    ids=["exact", "zones", "minutes", "hours", "exact fares", "a zone tariff"],
)
def test_equal_rows_count_once_unless_times_and_places_are_rounded(tmp_path, trips, keys, dropped):
    options = {"reading": by_name(trips, **keys), "sites": SITES}
    result = clean(written(tmp_path, pd.concat([trips, trips[:30], trips[:10]])), **options)
    assert result.dropped.get("repeat") == dropped
    if dropped:
        assert result.kept == clean(written(tmp_path, trips), **options).kept


def test_rows_that_differ_in_a_column_that_is_not_read_are_two_trips(tmp_path):
    rows = [trip("2018-03-14 08:00:07") | {"cab": cab} for cab in (1, 2, 2)]
    result = clean(save(tmp_path / "trips.parquet", rows))
    assert (result.kept, result.dropped) == (2, {"repeat": 1})


@pytest.mark.parametrize(("values", "dropped"), [(len(TRIPS), 30), (7, None)], ids=["id", "cab"])
def test_an_id_shows_that_rounded_rows_stand_twice(tmp_path, values, dropped):
    trips = _rounded(ZONED, "min").drop(columns="fare")
    numbered = trips.assign(ref=trips.index % values)
    path = written(tmp_path, pd.concat([numbered, numbered[:30]]))
    assert clean(path, reading=by_name(trips), sites=SITES).dropped.get("repeat") == dropped


def test_chicagos_rows_with_one_id_count_once(tmp_path):
    rows = [chicago_trip() | {"trip_id": f"t{number % 25}"} for number in range(35)]
    result = clean(save(tmp_path / "trips.csv", rows), sites=locator({8: 0, 32: 1}))
    assert (result.kept, result.dropped) == (25, {"repeat": 10})


def test_chicagos_equal_rows_are_kept(tmp_path):
    path = save(tmp_path / "trips.csv", [chicago_trip()] * 3)
    assert clean(path, sites=locator({8: 0, 32: 1})).kept == 3


def test_a_large_file_is_screened_by_some_of_its_seconds(tmp_path, monkeypatch):
    monkeypatch.setattr(repeats, "_ROWS_COMPARED", 30)
    path = written(tmp_path, pd.concat([TRIPS, TRIPS[:60]]))
    assert clean(path, reading=by_name(TRIPS)).dropped["repeat"] == 60
