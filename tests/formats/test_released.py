"""What a release stored must open in every later one, and its tasks must stay as they are.

Never rewrite the files beside this one: a new format gets a folder of its own.
"""

import json
from pathlib import Path

import pytest

import ridebench
from ridebench.instance.catalogue import published_instances

HERE = Path(__file__).parent
DIGESTS = json.loads((HERE / "digests.json").read_text(encoding="utf-8"))
V1 = HERE / "v1"


@pytest.mark.parametrize("name", sorted({*DIGESTS, *published_instances()}))
def test_no_published_task_has_moved(name):
    instance = ridebench.load(name)
    tasks = {setting: instance.task(setting).digest for setting in instance.settings}
    assert {"instance": instance.digest, "tasks": tasks} == DIGESTS[name]


def test_an_instance_opens_and_draws_the_same_days(tmp_path):
    assert ridebench.validate(V1 / "instance") == []
    instance = ridebench.load(V1 / "instance")
    assert ridebench.generate(instance, tmp_path).digest == instance.digest


@pytest.mark.parametrize("folder", ["run", "score"])
def test_results_verify_and_are_reported(tmp_path, folder):
    assert ridebench.verify(V1 / folder).problems == []
    (board,) = ridebench.report(V1 / folder, tmp_path / "page.html").results["leaderboards"]
    assert "rechecked the events of every episode" in board["checked"]


def test_weights_earn_what_they_did():
    policies = [f"{name}@{V1 / 'weights'}" for name in ("vfa", "adp", "neuradp")]
    run = ridebench.evaluate(V1 / "instance", ["myopic", *policies])
    stored = json.loads((V1 / "run/results.json").read_text(encoding="utf-8"))["policies"]
    earned = (
        run.episodes.groupby(run.episodes.policy.str.removesuffix("@weights"))
        .reward.mean()
        .to_dict()
    )
    assert earned == pytest.approx({name: one["reward"]["mean"] for name, one in stored.items()})
