import re
import tomllib
from datetime import date

import pytest

import ridebench
from ridebench.common.errors import InputError
from ridebench.recipes.inspect import inspect
from ridebench.recipes.recipe import load_recipe
from sources.made_up_trips import chicago_trip, points, save, trip
from sources.other_city import DISTRICTS, write_city

START, END = "2024-03-14 08:00:00", "2024-03-14 08:10:00"
ZONED = {"start_time": START, "from_zone": "A", "to_zone": "B"}
# The two points are 2 km apart.
POINTS = {"startLat": 52.0, "startLng": 4.0, "endLat": 52.018, "endLng": 4.0}


@pytest.fixture
def look(tmp_path):
    def look(row, recipe=None, **overrides):
        path = save(tmp_path / "trips.csv", [row] * 4)
        keys = {f"reading.{key}": value for key, value in overrides.items()}
        return inspect(path, recipe, overrides=keys)

    return look


def test_a_known_layout_is_described_without_guessing(tmp_path):
    rows = [trip(fare=None)] * 20 + [trip(to=264), trip(to=10), trip("2008-12-31 23:00")]
    report = inspect(save(tmp_path / "trips.parquet", rows))
    assert (report.layout, report.rows, report.kept) == ("nyc-yellow", 23, 20)
    assert (report.first_day, report.last_day, report.days) == (*[date(2018, 3, 14)] * 2, 1)
    assert report.dropped == {"stray_day": 1, "unlocated": 1, "same_node": 1}
    assert (report.blank, report.repaired) == ({"fare": 20}, {"bad_fare": 20})
    assert (report.missing, report.guessed, report.questions) == (["coordinates"], [], [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"Pickup_date": START, "locationID": 10}, "only where trips start"),
        (trip(to=264), "lack a known zone"),
    ],
)
def test_a_file_that_cannot_be_built_from_is_described_but_gets_no_recipe(
    look, tmp_path, row, cause
):
    report = look(row)
    assert (report.rows, report.kept, report.days) == (4, 0, 1)
    assert cause in report.obstacle
    with pytest.raises(InputError, match=f"{cause}.*No recipe was written"):
        look(row, tmp_path / "recipe.toml")


def test_roles_are_guessed_from_names_and_values(look):
    row = {
        "request_time": ("booked_at", START),
        "pickup_time": ("PickedUpAt", START),
        "dropoff_time": ("Completed", END),
        "pickup_zone": ("origin_zone_id", 264),
        "dropoff_zone": ("destination_zone_id", 265),
        "duration": ("Trip duration", "0:10:00"),
        "distance": ("distance_km", 2.5),
        "fare": ("Price", "¥1800"),
        "passengers": ("riders", 2),
    }
    others = {"origin_zone_name": "Port", "tip_amount": 1, "price_per_km": 2, "passenger_id": 3}
    report = look(dict(row.values()) | others)
    assert report.columns == {role: name for role, (name, _) in row.items()}
    assert (report.layout, report.kept, report.repaired) == ("custom", 4, {})
    assert "fare is 'Price'." in report.guessed


def test_a_date_and_a_time_of_day_are_joined(look):
    report = look({"Fecha": "14/03/2024", "Hora": "08:15", "Origen": "A", "Destino": "B"})
    assert (report.columns["pickup_time"], report.first_day) == ("Fecha + Hora", date(2024, 3, 14))


@pytest.mark.parametrize(
    ("cells", "sentence"),
    [
        ({"distance": 2.6} | POINTS, "'distance' is in km, judging by the coordinates."),
        ({"distance": 1.6} | POINTS, "'distance' is in miles, judging by the coordinates."),
        ({"distance": 2600}, "'distance' is in meters, judging by the size of its values."),
        ({"trip_mi": 2.6}, "'trip_mi' is in miles, judging by its name."),
        ({"duration": 10, "end_time": END}, "'duration' is in minutes, judging by the times."),
        ({"duration": 600}, "'duration' is in seconds, judging by the size of its values."),
    ],
)
def test_a_unit_is_guessed_with_its_evidence(look, cells, sentence):
    assert sentence in look(ZONED | cells).guessed


def test_a_unit_that_cannot_be_told_is_asked_for_and_not_assumed(look):
    report = look(ZONED | {"distance": 2.6})
    assert "distance" in report.missing
    assert "reading.distance_unit" in report.questions[0]
    answered = look(ZONED | {"distance": 2.6}, distance_unit="km", timezone="Europe/Paris")
    assert (answered.columns["distance"], answered.questions) == ("distance", [])


def test_of_two_likely_columns_neither_is_taken(look):
    row = ZONED | {"net_fare": 8, "gross_fare": 9}
    assert "Which of 'net_fare', 'gross_fare' is the fare?" in look(row).questions[0]
    assert look(row, **{"columns.fare": "net_fare"}).columns["fare"] == "net_fare"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"zone": 1, "name": "Port"}, "no column could be.*reading.columns.pickup_time="),
        ({"start": START, "start_x": 583_000.5, "start_y": 4_507_000.5}, "in degrees"),
        ({"t1": START, "t2": END}, "several columns could be"),
        (ZONED | {"start_time": "03/04/2024 08:00"}, "reading.date_order="),
        (ZONED | {"start_time": 1710403200}, "reading.epoch="),
        (ZONED | {"start_time": "2024-03-14T08:00:00Z"}, "reading.timezone="),
    ],
)
def test_what_times_and_places_leave_open_stops_the_inspection(look, row, message):
    with pytest.raises(InputError, match=message):
        look(row)


def test_new_yorks_names_on_another_citys_trips_are_not_taken_for_its_layout(look):
    row = {"pickup_datetime": START, "trip_distance": 2.6} | points((4.0, 52.0), (4.0, 52.018))
    assert "'trip_distance' is in km, judging by the coordinates." in look(row).guessed


def test_the_starter_is_sized_and_keeps_what_was_set(tmp_path):
    starts = [f"2018-03-14T{hour:02}:00:00" for hour in range(20)]
    rows = [chicago_trip(trip_start_timestamp=s, trip_id=n) for s in starts for n in range(4)]
    path, out = save(tmp_path / "trips.json", rows), tmp_path / "recipe.toml"
    inspect(path, out, overrides={"sample": 0.001, "cleaning.max_fare": 90})
    recipe = load_recipe(out, {})
    assert (recipe.sample, recipe.scale, recipe.fleet) == (
        0.001,
        0.025,
        round(2000 * 380 / (80 * 79 / (20 * 4 * 3) * 900)),
    )
    assert recipe.settings["default"].max_wait_s == 900
    assert (recipe.download.dataset, recipe.cleaning.max_fare) == ("chicago-taxi", 90)


def test_a_users_text_stays_text_in_the_starter(tmp_path):
    name, out = 'from zone "\\\x7f\x1b" = [1]', tmp_path / "recipe.toml"
    row = {"start": START, name: "A", "to zone": "B", "distance\nfleet = 9": 2}
    inspect(save(tmp_path / 'a"\n#.parquet', [row]), out)
    recipe = tomllib.loads(out.read_text())
    assert recipe["reading"] == {
        "columns": {"pickup_time": "start", "pickup_zone": name, "dropoff_zone": "to zone"}
    }
    assert (recipe["name"], recipe["fleet"]) == ("a", 1)


def test_the_starters_comments_stand_by_their_keys_and_its_hints_are_valid(look, tmp_path):
    out = tmp_path / "recipe.toml"
    look(ZONED | {"distance": 2.6}, out)
    text = out.read_text()
    assert "so that policies differ.\nfleet = " in text
    assert re.search(r"\[reading]\n(#.*\n)*#.*reading\.distance_unit", text)
    assert "[fit.fare]\n# What does a ride cost?" in text
    out.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    recipe = load_recipe(out, {})
    assert (recipe.zones.id, recipe.zones.crossings) == ("COLUMN", [(1, 2)])
    assert recipe.weekday_numbers == [0, 1, 2, 3, 4]


def test_a_file_is_replaced_only_if_asked_and_only_if_it_is_a_recipe(tmp_path):
    path, out = save(tmp_path / "trips.csv", [trip()]), tmp_path / "recipe.toml"
    out.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        inspect(path, out)
    with pytest.raises(InputError, match=r"no \.toml file"):
        inspect(path, path, overwrite=True)
    assert out.read_text() == "mine"
    inspect(path, out, overwrite=True)
    assert 'name = "trips"' in out.read_text()


def test_another_citys_starter_builds_unedited(tmp_path):
    trips, zones = write_city(tmp_path)
    report = inspect(trips, tmp_path / "recipe.toml")
    assert any("made-up prices" in question for question in report.questions)
    instance = ridebench.build(report.recipe, tmp_path / "instance", trips=trips, zones=zones)
    assert sorted(instance.nodes["zone"]) == sorted(DISTRICTS)
    assert instance.manifest["cleaning"]["kept"] == report.kept == 4200
    assert instance.requests.groupby("episode").size().mean() == pytest.approx(300, rel=0.05)
    assert instance.arcs["seconds"].median() == pytest.approx(2.2 * 120, rel=0.1)
    assert instance.requests["fare"].min() > 3
