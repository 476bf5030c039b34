import json

import pandas as pd
import pytest

import ridebench
from ridebench import InputError


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("episodes", lambda t: t.assign(share=t.share + 0.1), "not reward / offered"),
        ("episodes", lambda t: t.assign(served=t.served + 1), "gives "),
        ("episodes", lambda t: t.assign(reward=None), "has the reward nan"),
        ("episodes", lambda t: t.assign(reward="much"), "damaged"),
        ("episodes", lambda t: t[1:], "one row for each policy and episode"),
        ("episodes", lambda t: t.drop(columns="share"), "no column 'share'"),
        ("events", lambda t: t[t.vehicle > 0], "has the reward .* the events give"),
        ("events", lambda t: t.assign(node=999), "has no node 999"),
        ("events", lambda t: t.assign(kind="fly"), "unknown kind 'fly'"),
        ("events", lambda t: t.drop(columns="node"), "no column 'node'"),
    ],
)
def test_a_run_that_contradicts_itself_is_refused(run_copy, tmp_path, file, change, message):
    path = run_copy / f"{file}.parquet"
    change(pd.read_parquet(path)).to_parquet(path)
    with pytest.raises(InputError, match=f"{file}.parquet.*{message}"):
        ridebench.report(run_copy, tmp_path / "report.html")


@pytest.mark.parametrize("name", ["results.json", "episodes.parquet", "events.parquet"])
def test_a_file_cut_short_is_named(run_copy, tmp_path, name):
    (run_copy / name).write_bytes((run_copy / name).read_bytes()[:200])
    with pytest.raises(InputError, match=name):
        ridebench.report(run_copy, tmp_path / "report.html")


def test_a_run_without_events_is_refused(run_copy, tmp_path):
    (run_copy / "events.parquet").unlink()
    with pytest.raises(InputError, match=r"events\.parquet is missing"):
        ridebench.report(run_copy, tmp_path / "report.html")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bound": 0.9, "version": "9.9"}, "not the published one"),
        ({"instance": "nyc-zones-2018-v1"}, "not its published digests"),
        ({"setting": "pool"}, "not its published digests"),
        ({"real_days": [1, 2, 3]}, "real days .* are not those of the episodes"),
        ({"real_days": [1]}, "a day for each episode"),
    ],
)
def test_a_run_that_contradicts_its_task_is_refused(run_copy, tmp_path, change, message):
    stated = json.loads((run_copy / "results.json").read_text())
    (run_copy / "results.json").write_text(json.dumps(stated | change))
    with pytest.raises(InputError, match=message):
        ridebench.report([run_copy, "manhattan-zones-2018-v1"], tmp_path / "report.html")
