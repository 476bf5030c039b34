import hashlib
from datetime import date

import pytest

from ridebench.common.errors import InputError
from ridebench.common.tabular import workspace
from ridebench.sources.config import Reading
from sources.made_up_trips import clean, locator, save, trip

LATER = "2018-03-14 09:00:00"


@pytest.fixture(params=["trips.csv", "trips.parquet", "trips.json"])
def path(request, tmp_path):
    return tmp_path / request.param


def test_a_trip_becomes_integers_between_nodes(path):
    result = clean(save(path, [trip(party=2, fare=8.2)]))
    assert {name: values[0] for name, values in result.trips.items()} == {
        "day": 17604,
        "second": 8 * 3600,
        "origin": 0,
        "destination": 1,
        "passengers": 2,
        "seconds": 600,
        "meters": 3219,
        "cents": 820,
    }
    [file] = result.files
    assert (file.name, file.rows, file.layout) == (path.name, 1, "nyc-yellow")
    assert file.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


def test_each_row_is_dropped_for_its_first_reason(path):
    faulty = {
        "malformed": [trip(origin=10.5, to=264)],
        "no_time": [trip(None, origin=264)],
        "outside_dates": [trip("2008-12-31 23:00:00"), trip("3019-03-14 08:00:00", origin=264)],
        "other_weekday": [trip("2018-03-17 08:00:00", origin=264)],
        "stray_day": [trip("2018-06-01 08:00:00", origin=264)],
        "unlocated": [trip(origin=264, to=99), trip(to=265), trip(to=None)],
        "outside_area": [trip(origin=99, to=99), trip(to=99)],
        "same_node": [trip(origin=20, to=21, party=9)],
        "refund": [trip(fare=-9.5, party=9)],
        "too_many_passengers": [trip(party=7)],
    }
    rows = [trip(party=6)] * 20 + [row for rows in faulty.values() for row in rows]
    result = clean(save(path, rows), weekdays=range(5))
    assert list(result.dropped.items()) == [(reason, len(rows)) for reason, rows in faulty.items()]
    assert result.days == {date(2018, 3, 14): 20}


@pytest.mark.parametrize(
    ("row", "repair", "values"),
    [
        (trip(party=None), "no_passengers", (1, 600, 3219, 950)),
        (trip(party=0), "no_passengers", (1, 600, 3219, 950)),
        (trip(end=0), "bad_duration", (1, None, 3219, 950)),
        (trip(end=86_000), "bad_duration", (1, None, 3219, 950)),
        (trip(end=None), "bad_duration", (1, None, 3219, 950)),
        (trip(miles=0), "bad_distance", (1, 600, None, 950)),
        (trip(miles=2.5e9), "bad_distance", (1, 600, None, 950)),
        (trip(miles=40), "bad_speed", (1, None, None, 950)),
        (trip(fare=-7.0), "bad_fare", (1, 600, 3219, None)),
        (trip(fare=9e9), "bad_fare", (1, 600, 3219, None)),
    ],
)
def test_an_implausible_measure_is_repaired_by_default_and_dropped_by_pilot(
    tmp_path, row, repair, values
):
    path = save(tmp_path / "trips.parquet", [row, trip(LATER)])
    result = clean(path)
    measures = ("passengers", "seconds", "meters", "cents")
    assert tuple(result.trips[name][0] for name in measures) == values
    assert (result.dropped, result.repaired) == ({}, {repair: 1})
    # Pilot sets no longest duration, but so long a trip is too slow.
    reason = "bad_speed" if row == trip(end=86_000) else repair
    assert clean(path, preset="pilot").dropped == {reason: 1}


def test_a_refund_is_dropped_only_if_its_charge_is_in_some_file(tmp_path):
    charges = save(tmp_path / "a.csv", [trip(fare=14.2)])
    refunds = save(tmp_path / "b.parquet", [trip(fare=-14.2), trip(LATER, fare=-14.2)])
    result = clean(charges, refunds)
    assert (result.dropped, result.trips["cents"]) == ({"refund": 1}, [1420, None])


def test_airport_fares_survive_the_default_and_not_pilot(path):
    airport = [trip(origin=132, miles=miles, end=2400, fare=52) for miles in (17, 18)]
    save(path, airport + [trip(fare=3 + step / 2) for step in range(38)])
    assert clean(path).trips["cents"].count(5200) == 2
    pilot = clean(path, preset="pilot")
    assert (pilot.dropped, pilot.limits["fare_cut"]) == ({"top_fare": 2}, 21.5)


def test_the_fare_cut_keeps_equal_fares_together(path):
    result = clean(save(path, [trip(fare=30)] * 2 + [trip()] * 18), preset="pilot")
    assert (result.kept, result.limits["fare_cut"]) == (20, 30)


def test_a_limit_overrides_the_preset_and_is_inclusive(path):
    result = clean(save(path, [trip(fare=20), trip(LATER, fare=20.01)]), max_fare=20)
    assert (result.trips["cents"], result.limits["max_fare"]) == ([2000, None], 20)


def test_durations_are_right_across_daylight_saving(path):
    minutes = {
        ("2017-11-05 01:52", "2017-11-05 01:07"): 15,
        ("2018-03-11 01:55", "2018-03-11 03:05"): 10,
        ("2018-03-11 02:10", "2018-03-11 02:30"): 20,
        ("2018-03-11 03:00", "2018-03-11 03:30"): 30,
        ("2018-11-04 00:50", "2018-11-04 02:05"): 135,
        ("2018-11-04 01:10", "2018-11-04 01:30"): 20,
        ("2018-11-04 01:52", "2018-11-04 01:07"): 15,
        ("2018-11-04 01:55", "2018-11-04 02:05"): 10,
    }
    result = clean(save(path, [trip(*ends) for ends in minutes]), dates=(date.min, date.max))
    assert result.trips["seconds"] == [60 * length for length in minutes.values()]
    assert result.repaired == {"clock_change": 4}


def test_the_time_zone_decides_when_clocks_change(path):
    save(path, [trip("2018-03-25 01:55", "2018-03-25 03:05")])
    assert clean(path).trips["seconds"] == [4200]
    assert clean(path, reading=Reading(timezone="Europe/Berlin")).trips["seconds"] == [600]


@pytest.mark.parametrize(("hours", "kept"), [((8, 9), [8]), ((9, 24), [9, 23]), ((23, 8), [7, 23])])
def test_hours_are_half_open_and_may_run_past_midnight(path, hours, kept):
    rows = [trip(f"2018-03-14 {clock}") for clock in ("07:59:59", "08:00", "09:00", "23:59")]
    result = clean(save(path, rows), hours=hours)
    assert [second // 3600 for second in result.trips["second"]] == kept
    assert result.dropped == {"other_hour": 4 - len(kept)}


def test_a_repair_that_most_trips_need_is_reported(path, caplog):
    result = clean(save(path, [trip(miles=3200)] * 2 + [trip()]))
    assert result.notes == ["2 of 3 trips have no plausible distance."]
    assert "Check reading.distance_unit" in caplog.text


def test_a_covered_day_counts_even_if_none_of_its_trips_is_kept(path):
    rows = [trip()] * 30 + [trip("2018-03-16 08:00", to=99)] * 30
    assert clean(save(path, rows)).days == {date(2018, 3, 14): 30, date(2018, 3, 16): 0}


def test_a_file_too_thin_beside_the_others_is_named(tmp_path, caplog):
    thin = save(tmp_path / "thin.csv", [trip("2018-05-01 08:00")])
    assert clean(save(tmp_path / "full.csv", [trip()] * 30), thin).dropped == {"stray_day": 1}
    assert "thin.csv is left out" in caplog.text


def test_neither_file_order_nor_threads_change_the_result(tmp_path, monkeypatch):
    rows = [
        trip(f"2018-03-{1 + n % 9:02} 08:00", fare=n % 70 - 9.0, miles=1 + n / 1000)
        for n in range(3000)
    ]
    files = [save(tmp_path / "a.csv", rows[:1000]), save(tmp_path / "b.parquet", rows[1000:])]
    result = clean(*files, preset="pilot")
    monkeypatch.setattr(workspace, "_MOST_THREADS", 1)
    assert clean(*reversed(files), preset="pilot") == result


def test_the_same_content_twice_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.csv and .*b\.csv have the same content"):
        clean(*(save(tmp_path / name, [trip()]) for name in ("a.csv", "b.csv")))


def test_a_few_malformed_rows_are_dropped_with_a_warning(tmp_path, caplog):
    result = clean(save(tmp_path / "trips.csv", [trip(), trip(fare="free")]))
    assert result.dropped == {"malformed": 1}
    assert "row 2 has 'free' in the column 'fare_amount'" in caplog.text


def test_a_file_with_many_malformed_rows_is_refused(tmp_path):
    with pytest.raises(InputError, match="20 of 50 rows are malformed; row 31 has '2 km'"):
        clean(save(tmp_path / "trips.csv", [trip()] * 30 + [trip(miles="2 km")] * 20))


@pytest.mark.parametrize(
    ("cells", "option", "value"),
    [
        ({"tpep_pickup_datetime": "03/04/2018 08:00"}, "date_order", "day-first"),
        ({"trip_distance": "1.250", "fare_amount": 9}, "decimal", "point"),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, cells, option, value):
    path = save(tmp_path / "trips.csv", [trip() | cells])
    with pytest.raises(InputError, match=f"reading.{option}={value}"):
        clean(path)
    assert clean(path, reading=Reading(**{option: value})).kept == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": (date(2019, 1, 1), date(2019, 1, 2))}, "--set dates=2018-03-14,2018-03-14"),
        ({"dates": (date(2018, 6, 1), date(2018, 6, 2))}, "only stray rows.*cover 2018-03-14"),
        ({"weekdays": [0]}, "hold only Wednesday.*--set weekdays=wednesday"),
        ({"sites": locator({1: 0, 2: 1})}, "outside the area.*--set area="),
        ({"hours": (9, 12)}, "other hours"),
        ({"max_passengers": 1}, "--set cleaning.max_passengers="),
        ({"preset": "pilot", "min_fare": 50}, "last 20 of 21 rows.*cleaning.min_fare"),
    ],
)
def test_a_filter_that_leaves_nothing_is_named_with_a_choice(tmp_path, options, message):
    path = save(tmp_path / "trips.parquet", [trip(party=2)] * 20 + [trip("2018-06-01 08:00")])
    with pytest.raises(InputError, match=message):
        clean(path, **options)


def test_a_file_with_only_a_header_has_no_trips(tmp_path):
    path = tmp_path / "trips.csv"
    path.write_text(",".join(trip()))
    with pytest.raises(InputError, match="no rows below the header"):
        clean(path)


def test_own_columns_stay_with_their_trips_on_nodes(tmp_path):
    rows = [trip() | {"cab": "a"}, trip(to=132) | {"cab": "b"}, trip(to=264) | {"cab": "c"}]
    nodes = [[[7], [8], [9]]] * 2
    result = clean(save(tmp_path / "trips.csv", rows), reading=Reading(keep=["cab"]), nodes=nodes)
    assert (result.trips["destination"], result.trips["own_0"]) == ([8, 9], ["a", "b"])
