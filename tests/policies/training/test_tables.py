"""Training the tables of values, and their weights files."""

import itertools
import zipfile

import numpy as np
import pytest

import ridebench
from ridebench import InputError
from ridebench.policies.training.weights import read_weights, write_weights
from support.weights import learned


def test_a_short_training_beats_rebalancing(tmp_path):
    name = "manhattan-zones-2018-v1"
    weights = ridebench.train(name, "vfa", tmp_path / "w", episodes=80)
    policies = ["myopic-rebalance", f"vfa@{weights}"]
    run = ridebench.evaluate(name, policies, split="validation", episodes=10)
    assert run.results["policies"][f"vfa@{weights.name}"]["difference"]["low"] > 0


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_resumed_training_ends_in_the_same_weights(built, tmp_path, method):
    def train(name, **keys):
        return learned(ridebench.train(built, "vfa", tmp_path / name, method=method, **keys))

    train("resumed", episodes=2)
    assert (
        train("resumed", episodes=4)
        == train("whole", episodes=4)
        != train("other", episodes=4, seed=1)
    )


@pytest.fixture
def weights(built, tmp_path):
    return ridebench.train(built, "vfa", tmp_path / "weights.npz", episodes=2)


def test_the_card_adds_up_the_cpu_time_of_all_parts_of_a_training(built, weights, monkeypatch):
    def time_after(episodes, **keys):
        path = ridebench.train(built, "vfa", weights, episodes=episodes, **keys)
        return read_weights(path)[0].training_cpu_s

    card, arrays = read_weights(weights)
    assert card.training_cpu_s > 0
    monkeypatch.setattr("time.thread_time", itertools.count(step=100).__next__)
    assert time_after(3) == pytest.approx(card.training_cpu_s + 100)
    assert time_after(1, overwrite=True) == 100
    write_weights(weights, card.model_copy(update={"training_cpu_s": None}), arrays)
    assert time_after(3) is None


def test_other_files_and_trainings_are_not_overwritten(built, weights, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        ridebench.train(built, "vfa", tmp_path / "notes", overwrite=True)
    with pytest.raises(InputError, match="--overwrite"):
        ridebench.train(built, "vfa", weights, seed=1)
    ridebench.train(built, "vfa", weights, seed=1, episodes=1, overwrite=True)
    assert read_weights(weights)[0].seed == 1


def test_weights_transfer_to_another_fleet_and_to_workers(built, weights, tmp_path):
    larger = ridebench.generate(built, tmp_path / "larger", vehicles=9)
    one, two = (ridebench.evaluate(larger, f"vfa@{weights}", jobs=jobs).results for jobs in (1, 2))
    assert one == two
    assert one["transfers"] == {"vfa@weights.npz": "town-v1:default"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"area": "Centre"}, "network is not this one"),
        ({"settings__default__epoch_s": 60}, "epoch_s=120, not 60"),
    ],
)
def test_weights_that_do_not_fit_are_refused(build_town, weights, keys, message):
    with pytest.raises(InputError, match=message):
        ridebench.evaluate(build_town(**keys), f"vfa@{weights}")


def test_a_changed_bit_in_the_zips_directory_is_refused_or_changes_nothing(weights):
    data, (card, arrays) = weights.read_bytes(), read_weights(weights)
    refused, first = 0, data.index(b"PK\x01\x02")
    for place in [*range(first, first + 46), *range(len(data) - 22, len(data))]:
        weights.write_bytes(data[:place] + bytes([data[place] ^ 65]) + data[place + 1 :])
        try:
            found, kept = read_weights(weights)
        except InputError:
            refused += 1
        else:
            assert found == card
            assert all(np.array_equal(kept[name], arrays[name]) for name in kept)
    assert refused > 20


def test_damaged_weights_are_refused(built, weights):
    card, arrays = read_weights(weights)
    write_weights(weights, card, arrays | {"cells": arrays["cells"][:-1]})
    with pytest.raises(InputError, match="damaged table"):
        ridebench.evaluate(built, f"vfa@{weights}")
    with zipfile.ZipFile(weights, "a") as archive, archive.open("code.npy", "w") as file:
        np.save(file, np.array([print], object))
    with pytest.raises(InputError, match="not a weights file"):
        ridebench.evaluate(built, f"vfa@{weights}")


@pytest.mark.parametrize(
    ("instance", "setting", "policy", "baseline"),
    [
        ("chicago-grid-2022-v1", "paper", "adp", "myopic"),
        ("chicago-areas-2022-v1", "contracts", "hierarchical-adp", "myopic"),
    ],
)
def test_it_learns_to_beat_the_myopic_policy(tmp_path, instance, setting, policy, baseline):
    path = ridebench.train(instance, policy, tmp_path / "w", setting=setting, episodes=25)
    run = ridebench.evaluate(
        instance, [baseline, f"{policy}@{path}"], setting=setting, split="validation", episodes=4
    )
    assert run.results["policies"][f"{policy}@{path.name}"]["difference"]["low"] > 0
    with pytest.raises(ridebench.InputError, match=f"holds weights of '{policy}', not 'vfa'"):
        ridebench.evaluate(instance, f"vfa@{path}", setting=setting)


@pytest.mark.parametrize("policy", ["adp", "hierarchical-adp"])
def test_training_goes_on_as_if_it_had_never_stopped(tmp_path, policy):
    keys = {"setting": "paper", "method": "paper"}
    for name, stages in [("a", [3]), ("b", [2, 3])]:
        for episodes in stages:
            ridebench.train(
                "chicago-grid-2022-v1", policy, tmp_path / name, episodes=episodes, **keys
            )
    assert learned(tmp_path / "a") == learned(tmp_path / "b")
