import tomllib

import pytest

import ridebench
from sources.made_up_town import town_trips, written
from sources.made_up_trips import points, save, trip


@pytest.mark.parametrize(
    "trips",
    [
        town_trips(200, days=20, wide=0.015),
        town_trips(4000, wide=0.04).drop(columns=["dropoff_time", "fare"]),
    ],
    ids=["a village's thin file", "a town without durations or fares"],
)
def test_coordinates_alone_give_a_task_that_is_neither_hopeless_nor_trivial(tmp_path, trips):
    path = written(tmp_path, trips)
    recipe = ridebench.inspect(path, tmp_path / "recipe.toml").recipe
    instance = ridebench.build(recipe, tmp_path / "out", trips=path, overrides={"episodes": 1})
    assert instance.manifest["network"]["kind"] == "grid"
    run = ridebench.evaluate(instance.task("default"), ["myopic"], episodes=1)
    assert 0.3 < run.episodes["service_rate"].mean() < 0.9


def test_a_known_layout_with_only_coordinates_downloads_nothing(tmp_path):
    path = save(tmp_path / "trips.csv", [trip(origin=None, to=None) | points()])
    ridebench.inspect(path, tmp_path / "recipe.toml")
    recipe = tomllib.loads((tmp_path / "recipe.toml").read_text())
    assert (recipe["network"], "download" in recipe) == ({}, False)


def test_a_folder_is_inspected_as_a_whole(tmp_path):
    trips = town_trips(days=2)
    for day, part in trips.groupby(trips.pickup_time.dt.day):
        part.to_csv(tmp_path / f"{day}.csv", index=False)
    report = ridebench.inspect(tmp_path)
    assert (report.rows, report.kept, report.days) == (120, 120, 2)
