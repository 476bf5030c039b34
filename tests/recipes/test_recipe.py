import datetime

import pytest

from ridebench import InputError
from ridebench.common.overrides import parse_override
from ridebench.recipes.recipe import load_recipe
from support.town import RECIPE

MARCH = (datetime.date(2018, 3, 1), datetime.date(2018, 3, 31))


def with_set(*changes):
    return load_recipe("manhattan-zones-2018", dict(map(parse_override, changes)))


@pytest.mark.parametrize(
    ("change", "key", "value"),
    [
        ("sample=0.001", "sample", 0.001),
        ("scale=.5", "scale", 0.5),
        ("dates=[2018-03-01,2018-03-31]", "dates", MARCH),
        ("dates=2018-03-01,2018-03-31", "dates", MARCH),
        ("weekdays=Sun,tues", "weekdays", ["tuesday", "sunday"]),
        ("area=[Bronx, Staten Island]", "area", ["Bronx", "Staten Island"]),
        ("description=a=b", "description", "a=b"),
    ],
)
def test_set_takes_values_as_people_type_them(change, key, value):
    assert getattr(with_set(change), key) == value


def test_settings_take_the_fleet_unless_they_state_their_own():
    recipe = with_set("fleet=9", "settings.few.vehicles=2", "settings.default.max_wait_s=null")
    fleets = [
        recipe.settings[name].vehicles for name in ("default", "few", "pool", "paper-l2c-pool")
    ]
    assert fleets == [9, 2, 9, 44]
    assert recipe.settings["pool"].max_wait_s is None
    assert recipe.settings["default"].max_wait_s is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("smaple=0.1", "unknown key 'smaple'. Did you mean 'sample'"),
        ("settings.default.seets=2", "Did you mean 'seats'"),
        ("seats=2", "Did you mean 'settings.default.seats'"),
        ("preset=pilot", "Did you mean 'cleaning.preset'"),
        ("cleaning.preset=pilots", "'plausible' or 'pilot'"),
        ("sample=2", "sample is 2"),
        ("scale=nan", "scale is nan"),
        ("fleet=true", "fleet is True"),
        ("weekdays=mon,frday", "Did you mean 'friday'"),
        ("dates=2018-03-01", "the first and the last day"),
        ("dates=[2018-03-02,2018-03-01]", "Swap them"),
        ("settings.new.like=pol", "Did you mean 'pool'"),
        ("scale.x=1", "'scale' is not a table"),
        ("scale", "KEY=VALUE"),
        ("name=../up", "name is"),
    ],
)
def test_a_bad_key_or_value_is_refused_with_the_remedy(change, message):
    with pytest.raises(InputError, match=message):
        with_set(change)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_recipe_saved_on_windows_reads_the_same(town, tmp_path, encoding):
    text = 'terms = "Café"\n' + RECIPE
    (tmp_path / "r.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_recipe(tmp_path / "r.toml", {}) == load_recipe(town[0], {"terms": "Café"})


def test_broken_toml_names_the_file_and_line(tmp_path):
    (tmp_path / "r.toml").write_text("fleet = 3\nname = town")
    with pytest.raises(InputError, match=r"r.toml is not valid TOML.*line 2"):
        load_recipe(tmp_path / "r.toml", {})
