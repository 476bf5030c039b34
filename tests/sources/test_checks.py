import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from ridebench.common.errors import InputError
from ridebench.recipes.inspect import inspect
from ridebench.recipes.recipe import load_recipe
from ridebench.sources.read import read_trips
from sources.made_up_town import AXES, ENDS, by_name, town_trips, with_strips, written
from sources.made_up_trips import clean

TRIPS = town_trips()
SECONDS = (TRIPS.dropoff_time - TRIPS.pickup_time).dt.total_seconds()
NO_FARES = TRIPS.drop(columns="fare")


def _totals(**columns):
    """Some 1,500 trips by hour and pair of zones."""
    trips = with_strips(town_trips(1500, wide=0.03)).assign(passengers=2)
    hours = trips.assign(pickup_time=trips.pickup_time.dt.floor("h"))
    groups = hours.groupby(["pickup_time", "pickup_zone", "dropoff_zone"], as_index=False)
    return groups.agg(**columns)


def _cycle(*values):
    return np.resize(values, len(TRIPS))


@pytest.fixture
def look(tmp_path):
    def look(trips, **overrides):
        out = tmp_path / "recipe.toml"
        report = inspect(written(tmp_path, trips), out, overrides=overrides, overwrite=True)
        return report, tomllib.loads(out.read_text())

    return look


def test_sound_columns_pass_every_check(look):
    trips = with_strips(TRIPS).assign(fare=TRIPS.fare.round(), distance_km=SECONDS / 180)
    report, recipe = look(trips)
    assert sorted(report.columns.values()) == sorted(trips)
    assert recipe["reading"].keys() == {"columns", "distance_unit"}


@pytest.mark.parametrize(
    ("values", "evidence"),
    [
        (_cycle(1, 2, 3, 4, 5), "all over the city"),
        (_cycle("Y", "N"), "only yes and no"),
        ([f"{number} Mill Road" for number in range(len(TRIPS))], "addresses"),
    ],
)
def test_what_only_looks_like_zones_is_left_out(look, values, evidence):
    report, _ = look(TRIPS.assign(from_area=values, to_area=values))
    assert ("zone ids" in report.missing, report.kept) == (True, len(TRIPS))
    assert evidence in report.guessed[-1]


@pytest.mark.parametrize("values", [(True, False), ("done", "cancelled", "no show")])
def test_a_status_is_no_destination(look, values):
    trips = TRIPS[["pickup_time"]].assign(origin=_cycle("Port", "Mall"), completed=_cycle(*values))
    with pytest.raises(InputError, match=r"not where they end.*'completed' holds"):
        look(trips)


def test_a_total_of_passengers_is_no_fare_and_large_parties_are_kept(look):
    report, recipe = look(NO_FARES.assign(total_passengers=_cycle(5, 9, 14)))
    assert (report.columns["passengers"], "fare" in report.missing) == ("total_passengers", True)
    assert (recipe["cleaning"], report.kept) == ({"max_passengers": 14}, len(TRIPS))


@pytest.mark.parametrize(
    ("name", "values", "unsure"),
    [
        ("total", (2, 9, 12), ["fare"]),
        ("tariff", (1, 2, 3), ["fare"]),
        ("fare", (7, 9, 12), None),
        ("total", (5,), None),
    ],
)
def test_a_fare_is_held_against_being_a_small_count(look, name, values, unsure):
    report, recipe = look(NO_FARES.assign(**{name: _cycle(*values)}))
    assert (recipe["reading"].get("unsure"), "fare" in report.columns) == (unsure, not unsure)
    assert "fit" not in recipe


def test_implausible_speeds_stop_a_build_until_the_recipe_settles_them(look, tmp_path):
    waits = pd.to_timedelta(_cycle(40, 100, 170), "s")
    trips = TRIPS.assign(dropoff_time=TRIPS.pickup_time + waits, usual_time=SECONDS / 60)
    report, _ = look(trips)
    assert "implausible speeds" in report.questions[0]
    assert "'usual_time'" in report.questions[0]

    def build(**keys):
        overrides = {f"reading.{key}": value for key, value in keys.items()}
        reading = load_recipe(report.recipe, overrides).reading
        return clean(tmp_path / "trips.parquet", reading=reading).trips["seconds"]

    with pytest.raises(InputError, match=r"unsure.*reading\.columns\.duration"):
        build()
    settled = build(**{"columns.duration": "usual_time", "duration_unit": "minutes"})
    assert set(settled) <= set(SECONDS)
    assert set(build(unsure=[])) == {None}


def test_a_duration_in_a_wrong_unit_gives_way_to_the_times(look):
    report, recipe = look(TRIPS.assign(duration_min=SECONDS))
    assert ("duration" in report.columns, "unsure" in recipe["reading"]) == (False, False)
    assert report.repaired == {}


def test_a_distance_is_held_against_the_coordinates(look):
    report, _ = look(TRIPS.assign(distance_km=SECONDS / 0.18))
    assert "distance" in report.missing
    assert "times the straight line" in report.questions[0]


@pytest.mark.parametrize(("step", "rounded_s"), [("h", 3600), ("15min", 900), ("min", None)])
def test_rounded_times_are_noticed(look, step, rounded_s):
    times = {f"{end}_time": TRIPS[f"{end}_time"].dt.floor(step) for end in ENDS}
    assert look(TRIPS.assign(**times))[1]["reading"].get("rounded_s") == rounded_s


def test_bookings_on_the_hour_are_not_rounded_times(look):
    starts = TRIPS.pickup_time.dt.floor("h")
    trips = TRIPS.assign(pickup_time=starts, dropoff_time=starts + pd.to_timedelta(SECONDS, "s"))
    assert "rounded_s" not in look(trips)[1]["reading"]


def test_dates_that_are_all_at_midnight_are_refused(look):
    trips = town_trips(days=3).drop(columns="dropoff_time")
    with pytest.raises(InputError, match="all at midnight"):
        look(trips.assign(pickup_time=trips.pickup_time.dt.strftime("%F 00:00")))


def test_totals_are_counted_and_a_count_beside_exact_times_is_doubted(look):
    trips = TRIPS.drop(columns="dropoff_time").assign(trips_total=3, trip_number=7)
    report, _ = look(trips.assign(pickup_time=trips.pickup_time.dt.floor("h")))
    assert (report.columns["count"], report.kept) == ("trips_total", 3 * len(TRIPS))
    assert look(trips)[1]["reading"]["unsure"] == ["count"]


@pytest.mark.parametrize(
    "names",
    [
        ("o_lon", "o_lat", "d_lon", "d_lat", "price"),
        ("olng", "olat", "dlng", "dlat", "FAREAMOUNT"),
    ],
)
def test_short_and_run_together_names_are_understood(look, names):
    columns = dict(zip([*AXES, "fare"], names, strict=True))
    report, _ = look(TRIPS.rename(columns=columns).assign(TOTALAMOUNT=20.5, TOLLAMOUNT=0.5))
    assert columns.items() <= report.columns.items()


def test_ends_are_found_in_points_and_in_lines(look):
    start, end = (TRIPS[f"{x}_lon"].astype(str) + " " + TRIPS[f"{x}_lat"].astype(str) for x in ENDS)
    times = TRIPS[["pickup_time"]]
    for shapes, roles in (
        ({"origin": "POINT (" + start + ")", "dest": "POINT (" + end + ")"}, ["pickup_point"]),
        ({"path": ("[[" + start + "],[" + end + "]]").str.replace(" ", ",")}, ["route"]),
    ):
        report, recipe = look(times.assign(**shapes))
        assert (report.kept, list(recipe["reading"]["columns"])[1:2]) == (len(TRIPS), roles)


def test_a_file_without_a_header_says_so_and_is_read_by_position(tmp_path):
    TRIPS.to_csv(tmp_path / "trips.csv", index=False, header=False)
    with pytest.raises(InputError, match=r"no header.*=POSITION"):
        inspect(tmp_path / "trips.csv")
    keys = {f"reading.columns.{role}": number for number, role in enumerate(TRIPS, 1)}
    assert inspect(tmp_path / "trips.csv", overrides=keys).kept == len(TRIPS)


def test_a_recipes_own_columns_are_used_with_a_note(tmp_path, caplog):
    trips = TRIPS.assign(fare=_cycle(1, 2, 3))
    result = clean(written(tmp_path, trips), reading=by_name(trips))
    assert set(result.trips["cents"]) == {100, 200, 300}
    assert any("Check reading.columns.fare" in note for note in result.notes)
    assert "'fare' holds small whole numbers" in caplog.text


@pytest.mark.parametrize(("name", "times"), [("size", 1), ("total", 9)])
def test_a_count_of_any_name_is_asked_about(look, name, times):
    totals = _totals(**{name: ("fare", "size")})
    totals[name] *= times
    report, recipe = look(totals)
    assert "count" in recipe["reading"]["unsure"]
    assert any(f"Does '{name}' count trips?" in each for each in report.questions)
    assert "fare" not in report.columns
    assert "rounding" not in recipe["reading"]
    assert look(totals, **{"reading.columns.count": name})[0].rows == 1500 * times


def test_rounded_trips_that_share_a_time_and_places_are_no_totals(look):
    trips = _totals(vendor=("fare", "size"))
    assert "unsure" not in look(pd.concat([trips, trips[:5]]))[1]["reading"]


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_sums_are_not_taken_for_the_values_of_one_trip(look, how):
    totals = _totals(trips=("fare", "size"), fare=("fare", how), passengers=("passengers", how))
    report, recipe = look(totals)
    used = {"fare", "passengers"} & report.columns.keys()
    expected = (set(), ["fare"]) if how == "sum" else ({"fare", "passengers"}, None)
    assert (used, recipe["reading"].get("unsure")) == expected
    assert "cleaning" not in recipe


def test_twelve_hours_without_am_and_pm_are_refused(look):
    trips = TRIPS.drop(columns="dropoff_time")
    with pytest.raises(InputError, match="AM and PM"):
        look(trips.assign(pickup_time=trips.pickup_time.dt.strftime("%F %I:%M:%S")))
    assert look(trips[trips.pickup_time.dt.hour <= 12])[0].kept


def test_durations_are_read_as_pandas_writes_them(tmp_path):
    path, seconds = tmp_path / "trips.csv", [90_061, -5, *SECONDS[2:]]
    trips = TRIPS.drop(columns="dropoff_time").assign(took=pd.to_timedelta(seconds, "s"))
    trips.to_csv(path, index=False)
    reading = load_recipe(inspect(path, tmp_path / "recipe.toml").recipe, {}).reading
    read = read_trips(path, **reading.model_dump())
    assert read.seconds.fillna(-5).tolist() == seconds


@pytest.mark.parametrize(("way", "first"), [(None, 27_000), ("down", 28_800), ("up", 25_200)])
def test_trips_are_spread_to_the_side_that_they_were_rounded_from(tmp_path, way, first):
    trips = TRIPS.drop(columns="dropoff_time").assign(pickup_time=pd.Timestamp("2018-03-14 08:00"))
    reading = by_name(trips, rounded_s=3600, rounding=way)
    seconds = clean(written(tmp_path, trips), reading=reading).trips["second"]
    assert first <= min(seconds) < first + 300
    assert first + 3300 < max(seconds) < first + 3600


def test_the_way_of_rounding_is_asked_about_unless_it_is_stated(look):
    trips = TRIPS.drop(columns="dropoff_time").assign(pickup_time=TRIPS.pickup_time.dt.floor("h"))
    for stated, way in (({}, "nearest"), ({"reading.rounding": "down"}, "down")):
        report, recipe = look(trips, **stated)
        assert recipe["reading"]["rounding"] == way
        assert any("reading.rounding" in each for each in report.questions) == (not stated)


@pytest.mark.parametrize("form", ["({}, {})", "{},{}"])
def test_a_bare_pair_is_a_point_with_the_latitude_first(look, tmp_path, form):
    points = {
        f"{end}_location": list(map(form.format, TRIPS[f"{end}_lat"], TRIPS[f"{end}_lon"]))
        for end in ENDS
    }
    report, recipe = look(TRIPS.drop(columns=AXES).assign(**points))
    assert "zone ids" in report.missing
    assert "latitude first" in report.questions[0]
    read = read_trips(tmp_path / "trips.parquet", **recipe["reading"])
    assert read[AXES].equals(TRIPS[AXES])


def test_the_points_of_projected_geoparquet_are_guessed(tmp_path):
    start, end = (
        gpd.points_from_xy(TRIPS[f"{e}_lon"], TRIPS[f"{e}_lat"], crs=4326).to_crs(3857)
        for e in ENDS
    )
    trips = gpd.GeoDataFrame(TRIPS.drop(columns=AXES).assign(destination=end), geometry=start)
    trips.to_parquet(file := tmp_path / "trips.parquet")
    report = inspect(file)
    assert {"pickup_point is 'geometry'.", "dropoff_point is 'destination'."} <= set(report.guessed)
    assert report.kept == len(TRIPS)
