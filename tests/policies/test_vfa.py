import zipfile

import numpy as np
import pytest

import ridebench
from ridebench import InputError
from ridebench.policies.learning.value_table import ValueTable
from ridebench.policies.learning.weights import read_weights, write_weights


def learn_one(table, place, ready_s, charge, dual, step=1.0):
    table.learn(*(np.array([[value]]) for value in (place, ready_s, charge, dual)), step, 0.0)


def test_an_update_takes_along_the_states_that_it_must():
    table = ValueTable.empty(places=1000, horizon_s=300, bin_s=100, levels=3)
    learn_one(table, 7, 200, 0.5, 10.0, step=0.8)
    learn_one(table, 7, 100, 0.5, 3.0)
    assert table.blocks[1].T.tolist() == [[0] * 5, [8, 3, 3, 0, 0], [8, 8, 8, 0, 0]]
    assert len(table.blocks) == 2
    assert table.values(np.array([7, 8]), np.array([50, 50]), np.full(2, 0.5)).tolist() == [5.5, 0]


def test_a_trace_passes_a_surprise_back_a_decision():
    table = ValueTable.empty(places=2, horizon_s=300, bin_s=100, levels=1)
    day = np.array([[0], [1]]), np.array([[0], [100]]), np.ones((2, 1)), np.array([[1.0], [10.0]])
    table.learn(*day, 1.0, 0.5)
    assert table.values(*(part.ravel() for part in day[:3])).tolist() == [6, 10]


def test_the_table_stays_monotone_under_any_updates():
    rng = np.random.default_rng(0)
    table = ValueTable.empty(places=3, horizon_s=2000, bin_s=100, levels=5)
    shape = (200, 4)
    day = rng.integers(0, 3, shape), rng.integers(0, 2500, shape), rng.random(shape)
    table.learn(*day, rng.uniform(-5, 50, shape), 0.7, 0.3)
    assert table.blocks.max() > 0
    assert (np.diff(table.blocks, axis=1) <= 0).all()
    assert (np.diff(table.blocks, axis=2) >= 0).all()


def test_training_beats_myopic_where_vehicles_get_stranded(tmp_path):
    name = "manhattan-zones-2018-v1"
    weights = ridebench.train(name, "vfa", tmp_path / "w", episodes=120)
    run = ridebench.evaluate(name, [f"vfa@{weights}", "myopic"], split="validation", episodes=10)
    assert run.results["policies"]["vfa"]["difference"]["low"] > 0


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_resumed_training_ends_in_the_same_bytes(built, tmp_path, method):
    def train(name, **keys):
        return ridebench.train(built, "vfa", tmp_path / name, method=method, **keys).read_bytes()

    train("resumed", episodes=2)
    assert (
        train("resumed", episodes=4)
        == train("whole", episodes=4)
        != train("other", episodes=4, seed=1)
    )


@pytest.fixture
def weights(built, tmp_path):
    return ridebench.train(built, "vfa", tmp_path / "weights.npz", episodes=2)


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
    assert one["transfers"] == {"vfa": "town-v1:default"}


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


def test_damaged_weights_are_refused(built, weights):
    card, arrays = read_weights(weights)
    write_weights(weights, card, arrays | {"block_of": arrays["block_of"] + 99})
    with pytest.raises(InputError, match="damaged table"):
        ridebench.evaluate(built, f"vfa@{weights}")
    with zipfile.ZipFile(weights, "a") as archive, archive.open("code.npy", "w") as file:
        np.save(file, np.array([print], object))
    with pytest.raises(InputError, match="not a weights file"):
        ridebench.evaluate(built, f"vfa@{weights}")
