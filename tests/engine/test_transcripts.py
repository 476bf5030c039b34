"""A published task never changes, and neither do the options that its rules give.

`transcripts.json` was recorded with the engine of format 1's rules, which was built another way.
A number stands for a random instance, and a name for the first forty decisions of a task.
"""

import json
from pathlib import Path

import pytest

import ridebench
from support.instances import random_instance
from support.transcripts import transcript

RECORDED = json.loads(Path(__file__).with_name("transcripts.json").read_text())


def assert_as_recorded(found, key):
    assert found[0] == RECORDED[key][0], key
    assert found[1:] == pytest.approx(RECORDED[key][1:], abs=1e-6), key


def test_random_rules_give_the_recorded_options_and_logs(tmp_path):
    for seed in map(int, filter(str.isdigit, RECORDED)):
        instance = random_instance(tmp_path, seed, *(bool(seed >> bit & 1) for bit in range(4)))
        assert_as_recorded(transcript(instance.task()), str(seed))


@pytest.mark.parametrize("instance", sorted({key.split(":")[0] for key in RECORDED if ":" in key}))
def test_published_tasks_give_the_recorded_options_and_logs(instance):
    loaded = ridebench.load(instance)
    for key in (key for key in RECORDED if key.startswith(instance)):
        task = loaded.task(key.split(":")[1])
        assert_as_recorded(transcript(task, 40 * (task.rules.epoch_s or 200)), key)
