import pandas as pd
import pytest

import ridebench
from support.reproducing import script
from support.weights import learned

reproducing = script("reproducing")


@pytest.fixture
def task():
    return ridebench.load("chicago-grid-2022-v1").task("paper")


def test_a_stored_step_is_not_taken_again(tmp_path):
    first = reproducing.Study(tmp_path).kept("step", lambda: pd.DataFrame({"x": [1]}))
    again = reproducing.Study(tmp_path).kept("step", lambda: pytest.fail("computed twice"))
    assert again.equals(first)


def test_a_longer_training_goes_on_from_a_shorter_one_to_the_same_weights(task, tmp_path):
    study = reproducing.Study(tmp_path)
    study.trained(task, "adp", 1)
    longer = study.trained(task, "adp", 2).partition("@")[2]
    straight = ridebench.train(task, "adp", tmp_path / "straight", episodes=2)
    assert learned(tmp_path / longer) == learned(straight)


def test_runs_are_told_apart_by_task_and_split(task, tmp_path):
    study = reproducing.Study(tmp_path)
    cases = [(task, "test"), (task, "validation"), (task.replace(vehicles=5), "test")]
    served = [study.played(each, "myopic", 1, split).served[0] for each, split in cases]
    assert len(set(served)) == 3


def test_a_lead_is_paired():
    # The differences are 1, 2 and 3, and Student's factor for two degrees of freedom is 4.30.
    assert reproducing.lead([11, 52, 93], [10, 50, 90]) == "+2.0 ± 2.5"
