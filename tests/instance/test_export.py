import json

import numpy as np
import pandas as pd
import pytest

import ridebench
from support.instances import make_instance
from support.town import write_zones, zone_frame


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_travel_times_can_be_recomputed_from_the_files_alone(built, tmp_path, format):
    folder = ridebench.export(built, tmp_path, format=format)
    read = getattr(pd, f"read_{format}")
    start_s = json.loads((folder / "rules.json").read_text())["start_s"]
    speeds = read(folder / f"speeds.{format}").set_index("hour").speed_permille.to_dict()
    rng = np.random.default_rng(0)
    for leg in read(folder / f"travel.{format}").itertuples():
        time_s = at_s = int(3600 * rng.integers(1, 26) - rng.integers(0, 400))
        covered = 0
        while covered < 1000 * leg.seconds:
            covered += speeds[(start_s + time_s) // 3600 % 24]
            time_s += 1
        assert time_s - at_s == built.travel_seconds(leg.origin, leg.destination, at_s)


@pytest.mark.parametrize("split", ["train", "validation", "test"])
def test_exported_episodes_are_the_evaluators(built, tmp_path, split):
    folder = ridebench.export(built, tmp_path, split=split, episodes=2)
    for name in ("requests", "vehicles"):
        expected = pd.concat(getattr(built.episode(split, n), name) for n in range(2))
        exported = pd.read_csv(folder / f"{name}.csv")
        assert exported.to_numpy().tolist() == expected.to_numpy().tolist()


def test_the_setting_is_applied(tmp_path):
    requests = [(0, 0, 1, 5, 9), (1, 0, 1, 2, 9)]
    instance = make_instance(tmp_path / "i", requests, [(0, 0.2)], max_party=4, initial_charge=1)
    folder = ridebench.export(instance, tmp_path / "out")
    assert pd.read_csv(folder / "requests.csv").request.tolist() == [1]
    assert pd.read_csv(folder / "vehicles.csv").charge.tolist() == [1]


def test_a_zone_name_is_never_a_spreadsheet_formula(town, tmp_path):
    zones = write_zones(tmp_path / "zones.zip", zone_frame().assign(zone='=SUM(1,"2")'))
    instance = ridebench.build(town[0], tmp_path / "i", **town[1] | {"zones": zones})
    names = pd.read_csv(ridebench.export(instance, tmp_path / "out") / "nodes.csv").name
    assert set(names) == {'\'=SUM(1,"2")'}
