"""Each network on a task with a trap.

Nodes 0 and 1 are 100 s apart, and a ride between them pays 5. A quarter of the requests go to
node 2, which pays 6, but is half an hour away and has no demand. The best policy refuses those.
"""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from safetensors import safe_open

import ridebench
from ridebench import Kind
from ridebench.cli.main import main
from ridebench.instance.instance import Instance
from ridebench.policies.neural import NEURAL
from ridebench.policies.training.networks import (
    _TrainingLoop,
    new_agent,
    progress_of,
    resume,
)
from ridebench.policies.training.weights import read_weights, write_tensors
from support.instances import make_instance

Q = {
    "update_every": 1,
    "batch": 64,
    "discount_s": 1800,
    "target_share": 0.1,
    "learning_rate": 0.005,
}
Q |= {"exploring_episodes": 60, "side_by_side": 8, "halved_after": 50}
PPO = {"periods": 1, "learning_rate": 0.01, "side_by_side": 8, "halved_after": 100, "passes": 4}
TRAINING = {
    "dart": (96, Q),
    "drafter": (96, Q | {"update_every": 2, "instruct_every_s": 100}),
    "neuradp": (16, {"batch": 8, "update_every": 2, "target_share": 0.2, "noise": 0.1}),
    "atomic-ppo": (320, PPO | {"batch": 400, "trace": 0.9, "entropy": 0}),
}
SMALL = {"width": 16, "validate_every": 16, "validation_episodes": 16}


@pytest.fixture(scope="module")
def trap(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trap")
    arcs = [(0, 1, 100), (1, 0, 100), (1, 2, 1800, 500), (2, 1, 1800, 500)]
    rules = {"epoch_s": 100, "response_s": 0, "max_wait_s": 200, "queue_depth": 0}
    demand = [(0, 1, 10), (0, 2, 10), (1, 0, 20)]
    small = make_instance(folder / "a", [], [(0, 1)], arcs=arcs, demand=demand, **rules)
    return ridebench.generate(small, folder / "b", episodes=20)


class Wary(ridebench.Policy):
    def decide(self, state):
        options = state.options()
        is_home = (options.kind == Kind.RELOCATE) & (state.vehicles.node[options.vehicle] == 2)
        return options.best(
            options.reward - 0.001 * options.approach_s + is_home - 9 * (options.node == 2)
        )


def train(instance, name, path, episodes=None, **keys):
    usual, options = TRAINING[name]
    return ridebench.train(
        instance, name, path, episodes=episodes or usual, options=SMALL | options, **keys
    )


@pytest.mark.parametrize("name", NEURAL)
def test_it_learns_the_best_policy_which_the_untrained_network_misses(trap, tmp_path, name):
    path = train(trap, name, tmp_path / "weights")
    untrained = new_agent(trap.task(), read_weights(path)[0], "new")
    run = ridebench.evaluate(trap, [Wary, f"{name}@{path}", untrained])
    best, trained, before = run.episodes.groupby("policy", sort=False).reward.mean()
    assert before < 0.7 * best < 0.9 * best < trained


@pytest.mark.parametrize("name", NEURAL)
def test_a_seed_fixes_the_network_and_training_resumes(trap, tmp_path, name):
    paths = [train(trap, name, tmp_path / f"{n}", 8, seed=seed) for n, seed in enumerate([1, 1, 2])]
    first, again, other = (read_weights(path)[1] for path in paths)
    assert all(np.array_equal(first[key], again[key]) for key in first)
    assert not all(np.array_equal(first[key], other[key]) for key in first)
    learner = new_agent(trap.task(), read_weights(paths[2])[0], "new").learner()
    resume(learner, first, paths[0])
    assert all(np.array_equal(first[key], kept) for key, kept in progress_of(learner).items())
    before = read_weights(paths[0])[0]
    assert before.training_cpu_s > 0
    write_tensors(paths[0], before.after(8, 1000), first)
    card, arrays = read_weights(train(trap, name, paths[0], 16, seed=1))
    assert (card.episodes, card.curve[: len(before.curve)]) == (16, before.curve)
    assert card.training_cpu_s > 1000 + before.training_cpu_s
    steps = [key for key in first if key.endswith(".step")]
    assert steps
    assert all(arrays[key] > first[key] for key in steps)


def test_the_file_keeps_the_best_validation_and_no_test_episode_is_drawn(
    trap, tmp_path, monkeypatch
):
    drawn, episode = [], Instance.episode
    monkeypatch.setattr(Instance, "episode", lambda i, *key: drawn.append(key) or episode(i, *key))
    path = train(trap, "atomic-ppo", tmp_path / "w.safetensors", 48)
    # The engine loads its kernels on test episode 0, which no network sees.
    assert {key for key in drawn if key[0] == "test"} <= {("test", 0)}
    with safe_open(path, "numpy") as file:
        curve = json.loads(file.metadata()["card"])["curve"]
    run = ridebench.evaluate(
        trap, f"atomic-ppo@{path}", split="validation", episodes=16, out=tmp_path / "r"
    )
    assert run.episodes.share.mean() == pytest.approx(max(point["validation"] for point in curve))
    assert run.results["curves"] == {"atomic-ppo@w.safetensors": curve}
    page = ridebench.report(tmp_path / "r", tmp_path / "r.html").path.read_text()
    assert "Learning curve of atomic-ppo" in page


def test_a_later_and_worse_network_does_not_replace_the_best(trap, tmp_path, monkeypatch):
    shares, files = iter([0.1, 0.5, 0.3]), []
    monkeypatch.setattr(_TrainingLoop, "_validate", lambda _: [next(shares)])
    for episodes in (8, 16, 24):
        files.append(read_weights(train(trap, "dart", tmp_path / "w", episodes))[1])
    kept, latest = files[2]["best.situation.bias"], [one["latest.situation.bias"] for one in files]
    assert [np.array_equal(kept, one) for one in latest] == [False, True, False]


@pytest.mark.parametrize("name", ["vfa", "dart"])
def test_a_time_limit_stops_training_with_a_file_that_works(trap, tmp_path, name):
    words = ["train", str(trap.path), "--policy", name, "--out", str(tmp_path / "w")]
    assert (
        CliRunner().invoke(main, [*words, "--episodes", "900000", "--time-limit", "0.5"]).exit_code
        == 0
    )
    assert 0 < read_weights(tmp_path / "w")[0].episodes < 900_000
    assert len(ridebench.evaluate(trap, f"{name}@{tmp_path / 'w'}", episodes=1).episodes) == 1


@pytest.mark.parametrize("part", ["best.", "latest.", "target.", "optimiser."])
def test_training_does_not_go_on_from_numbers_that_are_none(trap, tmp_path, part):
    path = train(trap, "dart", tmp_path / "w", 8)
    card, arrays = read_weights(path)
    spoilt = {key: np.full_like(arrays[key], np.nan) for key in arrays if key.startswith(part)}
    write_tensors(path, card, arrays | spoilt)
    with pytest.raises(ridebench.InputError, match="has a damaged"):
        train(trap, "dart", path, 16)
    if part == "best.":
        with pytest.raises(ridebench.InputError, match="damaged network"):
            ridebench.evaluate(trap, f"dart@{path}")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-9], "cut off"),
        (lambda data: data[:-999] + bytes(900) + data[-99:], "checksum"),
        (lambda data: data.replace(b'"seed\\":0', b'"seed\\":1'), "checksum"),
    ],
)
def test_a_damaged_file_is_refused_and_never_overwritten(trap, tmp_path, damage, cause):
    path = train(trap, "dart", tmp_path / "w", 1)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ridebench.InputError, match=cause):
        ridebench.evaluate(trap, f"dart@{path}")
    with pytest.raises(ridebench.InputError, match=f"{cause}.*never overwritten"):
        train(trap, "dart", path, 1, overwrite=True)
