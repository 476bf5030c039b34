import pandas as pd
import pytest

import ridebench
from support.instances import make_instance


class Broken(ridebench.Policy):
    def decide(self, state):
        return 1 / 0


def written(source, out):
    return ridebench.report(source, out).path


def test_latex_has_a_row_for_each_cell_and_a_column_for_each_policy(sweep, tmp_path):
    lines = written(sweep, tmp_path / "t.tex").read_text().splitlines()
    rows = [[c.strip(" \\") for c in line.split("&")] for line in lines if "&" in line]
    episodes = pd.read_parquet(sweep / "episodes.parquet")
    share = episodes.query(
        "vehicles == 4 and max_wait_s != max_wait_s and policy == 'random'"
    ).share
    assert len(rows) == 2 * 7
    assert rows[0] == ["Fleet size (vehicles)", "Max wait (s)", "myopic", "random"]
    assert rows[1][:2] == ["4", "no limit"]
    assert rows[1][3] == rf"{100 * share.mean():.2f} $\pm$ {430.2653 * share.sem():.2f}"
    assert rows[7][2:] == ["random"]


def test_csv_has_every_measure_of_each_cell_and_policy(sweep, tmp_path):
    table = pd.read_csv(written(sweep, tmp_path / "t.csv"))
    keys = ["vehicles", "max_wait_s", "policy"]
    episodes = pd.read_parquet(sweep / "episodes.parquet")
    means = episodes.drop(columns=["episode", "cpu_seconds", "failure"])
    means = means.groupby(keys, sort=False, dropna=False).mean().reset_index()
    pd.testing.assert_frame_equal(table[list(means)], means, check_dtype=False)
    assert (table.share_low < table.share).all()
    assert table.difference_high.notna().tolist() == [False, True] * 6


@pytest.mark.parametrize("label", ["seats", "failed"])
def test_failures_and_missing_intervals_are_stated_under_any_label(tmp_path, label):
    instance = make_instance(tmp_path / "line", [(0, 1, 2, 1, 10.0)], [(0, 1.0)])
    policies = {"myopic": "myopic", label: Broken()}
    ridebench.sweep(instance, policies, {"seats": [2]}, out=tmp_path / "s", keep_going=True)
    text = written(tmp_path / "s", tmp_path / "t.md").read_text()
    assert "(no intervals: one episode)" in text
    assert f"|2|100.00|0.00|{label}:1|" in text.replace(" ", "")


def test_a_caption_says_where_a_policy_was_trained(tmp_path):
    name = "manhattan-zones-2018-v1"
    ridebench.sweep(name, "vfa", {"vehicles": [9]}, episodes=1, out=tmp_path / "study")
    written = ridebench.report(tmp_path / "study", tmp_path / "tables.tex")
    text = written.path.read_text(encoding="utf-8").replace(r"\allowbreak{}", "")
    assert f"vfa was trained on {name}:default.}}" in text
