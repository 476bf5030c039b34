import json

from click.testing import CliRunner

from ridebench.cli.instances import _MEANINGS
from ridebench.cli.main import main
from ridebench.sources.filters import DropReason, Repair
from sources.made_up_trips import save, trip
from sources.other_city import write_city


def _run(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)])


def test_the_text_says_what_would_be_dropped_and_why(tmp_path):
    result = _run(save(tmp_path / "trips.csv", [trip(), trip(to=264)]))
    assert result.exit_code == 0
    assert "nyc-yellow" in result.stdout
    assert "2018-03-14 to 2018-03-14 (1 day)" in result.stdout
    assert "1 unlocated: no known zone" in result.stdout


def test_json_names_the_guesses_and_the_recipe(tmp_path):
    trips, _ = write_city(tmp_path, trips_a_day=5)
    report = json.loads(_run(trips, "--json", "--recipe", tmp_path / "city.toml").stdout)
    assert (report["rows"], report["first_day"]) == (70, "2024-03-04")
    assert "'Strecke (km)' is in km, judging by its name." in report["guessed"]
    assert report["recipe"] == str(tmp_path / "city.toml")


def test_the_option_that_an_error_names_settles_it(tmp_path):
    path = save(tmp_path / "trips.csv", [trip() | {"tpep_pickup_datetime": "03/04/2018 08:00"}])
    refused = _run(path)
    assert refused.exit_code == 2
    assert "--set reading.date_order=month-first" in refused.stderr
    assert "2018-03-04" in _run(path, "--set", "reading.date_order=month-first").stdout


def test_every_reason_that_an_inspection_can_give_has_a_meaning():
    of_a_recipe = {"kept", "outside_dates", "other_weekday", "other_hour", "placed_by_zone"}
    reasons = {name.lower() for name in (*DropReason.__members__, *Repair.__members__)}
    assert set(_MEANINGS) == reasons - of_a_recipe
