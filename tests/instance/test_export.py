import json

import numpy as np
import pandas as pd
import pytest

import ridebench
from support.instances import LINE, make_instance
from support.policies import Scripted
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


def driven(folder, episode, node, destination, time_s):
    """When a leg ends, tick by tick as rules.json describes it, from the files alone."""
    start_s = json.loads((folder / "rules.json").read_text())["start_s"]
    travel = pd.read_csv(folder / "travel.csv", index_col=["origin", "destination"])
    speed = pd.read_csv(folder / "speeds.csv", index_col="hour").speed_permille.to_dict()
    sector = pd.read_csv(folder / "nodes.csv").sector
    traffic = pd.read_csv(folder / "traffic.csv").query(f"episode == {episode}")
    tick = 0
    while node != destination:
        head = travel.next_node[node, destination]
        for end in (node, head):
            rows = traffic[traffic.sector == sector[end]]
            factors = dict(zip(rows.from_s, rows.factor_permille, strict=True))
            left = 500_000 * int(travel.seconds[node, head])
            while left > 0:
                left -= factors[max(from_s for from_s in factors if from_s <= time_s)]
                tick += 1
                if tick == speed[(start_s + time_s) // 3600 % 24]:
                    time_s, tick = time_s + 1, 0
        node = head
    return time_s + (tick > 0)


def test_a_drive_in_traffic_can_be_repeated_from_the_files_alone(tmp_path):
    arcs = [(tail, head, seconds // 9) for tail, head, seconds in LINE]
    keys = {"arcs": arcs, "speeds": (700, 1100) * 12, "start_s": 2700, "epoch_s": 10}
    instance = make_instance(tmp_path / "i", [(850, 3, 0, 1, 9)], [(1, 1)], **keys)
    closed = {"speed": 0, "sectors": [2], "from_s": 870, "until_s": 885}
    task = instance.task().replace(traffic_noise=0.4, disruptions=[closed])
    simulator, policy = ridebench.Simulator(task), Scripted({850: [(0, ridebench.Kind.SERVE, 0)]})
    state = simulator.reset("test", 0)
    while state is not None:
        state = simulator.step(policy.decide(state))
    time_s = simulator.events.set_index("kind").time_s
    folder = ridebench.export(task, tmp_path / "out")
    assert (
        time_s["pickup"] == driven(folder, 0, 1, 3, 850) != 850 + instance.travel_seconds(1, 3, 850)
    )
    assert time_s["dropoff"] == driven(folder, 0, 3, 0, time_s["pickup"])
    stated = json.loads((folder / "rules.json").read_text())
    assert stated["disruptions"] == [closed | {"demand": 1, "chance": 1}]
    assert "factor_permille" in stated["travel_time"]


def test_an_export_has_every_draw_of_its_days(built, tmp_path):
    types = [{"share": 0.5, "seats": 7, "km_cost": 0.25}, {"share": 0.5, "range_s": 5000}]
    calm = built.task().replace(vehicles=3, seats=3, range_s=None, vehicle_types=types)
    task = calm.replace(patience_s=60, bookings={"share": 1, "lead_s": 90}, traffic_noise=0.1)
    task = task.replace(disruptions=[{"demand": 2}])
    folder = ridebench.export(task, tmp_path / "out", episodes=2, format="parquet")
    requests, vehicles, traffic = (
        pd.read_parquet(folder / f"{name}.parquet").query("episode == 1").reset_index(drop=True)
        for name in ("requests", "vehicles", "traffic")
    )
    assert requests.equals(task.episode("test", 1).requests)
    is_surge = requests.request >= len(calm.episode("test", 1).requests)
    assert is_surge.any()
    assert (requests.booked_s == (requests.time_s - 90 * ~is_surge).clip(0)).all()
    assert requests.patience_s.min() >= 1
    kinds = vehicles[["type", "seats", "range_s", "range_m", "km_cost"]].to_numpy().tolist()
    assert kinds == [[0, 7, 0, 0, 0.25], [1, 3, 5000, 0, 0], [0, 7, 0, 0, 0.25]]
    assert len(traffic) == (built.horizon_s + 3600) // 900 * built.nodes.sector.nunique()
    again = ridebench.export(calm, folder, episodes=1, overwrite=True)
    assert not list(again.glob("traffic.*"))


def test_own_columns_are_exported_as_text_and_numbers(built, tmp_path):
    requests = {"time_s": [5, 9], "origin": [0, 1], "destination": [1, 0]}
    requests |= {"note": ["=1+1", "plain"], "tip": [1.5, np.nan]}
    instance = ridebench.create(tmp_path / "mine", like=built, requests=requests)
    exported = pd.read_csv(ridebench.export(instance, tmp_path / "out") / "requests.csv")
    assert exported.note.tolist() == ["'=1+1", "plain"]
    assert exported.tip.fillna(-1).tolist() == [1.5, -1]
