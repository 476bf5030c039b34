"""What "verified" covers in a scored submission."""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from pydantic_core import to_jsonable_python

import ridebench
from ridebench import InputError
from ridebench.scoring import references
from ridebench.scoring.results import episode_result, summarise
from ridebench.scoring.suite_results import suite_standing, task_standing

TASK = "manhattan-ev-2018-v1"


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scored") / "out"
    ridebench.score("nearest", folder, name="mine", tasks=TASK, episodes=2)
    return folder


@pytest.fixture
def folder(scored, tmp_path):
    return shutil.copytree(scored, tmp_path / "copy")


def rewrite(folder, change=lambda rows: rows, **task_keys):
    """Change the rows, and state all that follows from them under another version."""
    table = change(pd.read_parquet(folder / "episodes.parquet"))
    table.to_parquet(folder / "episodes.parquet")
    rows = [episode_result(row) for row in table.to_dict("records")]
    stated = json.loads((folder / "results.json").read_text())
    task = stated["tasks"][0] | task_standing("mine", rows) | {"policies": summarise(rows)}
    task |= task_keys
    stated |= suite_standing("mine", [rows]) | {"tasks": [task], "version": "0.0.1"}
    (folder / "results.json").write_text(json.dumps(to_jsonable_python(stated)))


def halved(rows, policy="random"):
    rows.loc[rows.policy == policy, ["reward", "share"]] /= 2
    return rows


def test_the_version_decides_nothing(folder):
    rewrite(folder)
    found = ridebench.verify(folder)
    assert (found.problems, found.results["unchecked_references"]) == ([], [])
    assert found.results["foresight"] == "unchecked"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"change": halved}, "random, episode 0: episodes.parquet has the reward"),
        ({"change": lambda rows: rows[rows.policy != "vfa"]}, "vfa, episode 0"),
        (
            {"change": lambda t: pd.concat([t, t[t.policy == "random"].assign(policy="ghost")])},
            "ghost is not a published reference",
        ),
        ({"bound": 0.8}, "bound in results.json is not the published one"),
        (
            {"change": lambda rows: rows.assign(setting="paper"), "setting": "paper"},
            "its run is not that of mine|not its published digests",
        ),
    ],
)
def test_figures_that_agree_only_with_each_other_are_caught(folder, tmp_path, keys, message):
    rewrite(folder, **keys)
    assert any(part in str(ridebench.verify(folder)) for part in message.split("|"))
    with pytest.raises(InputError, match=message):
        ridebench.report(folder, tmp_path / "tables.csv")


def test_a_null_or_a_changed_measure_is_caught_in_any_row(folder, tmp_path):
    rows = pd.read_parquet(folder / "episodes.parquet")
    for policy, value in (("mine", None), ("random", None), ("random", 1.0)):
        changed = rows.assign(km=rows.km.mask(rows.policy == policy, value))
        changed.to_parquet(folder / "episodes.parquet")
        assert "has the km" in str(ridebench.verify(folder))
        with pytest.raises(ridebench.InputError, match="has the km"):
            ridebench.report(folder, tmp_path / "tables.csv")


def test_writing_the_references_plays_only_what_is_missing_or_named(tmp_path):
    script = runpy.run_path(Path(__file__).parents[2] / "scripts/write_references.py")
    task, file = ridebench.load("manhattan-zones-2018-v1").task(), tmp_path / "rows.parquet"

    def fill(policy, share, again=()):
        rows = pd.DataFrame({"task_digest": [task.digest], "policy": policy, "share": share})
        store = script["Store"](file, "policy", [task], is_quoted=False)
        store.fill(task, policy, again, lambda: rows)
        return pd.read_parquet(file)[["policy", "share"]].to_numpy().tolist()

    fill("a", 1)
    assert fill("b", 2) == fill("a", 3) == [["a", 1], ["b", 2]]
    assert fill("a", 3, again=["a"]) == [["b", 2], ["a", 3]]


def test_references_that_are_not_published_are_not_called_verified(built, tmp_path):
    ridebench.score("nearest", tmp_path, name="mine", tasks=built, episodes=2)
    found = ridebench.verify(tmp_path)
    assert (found.ok, found.results["unchecked_references"]) == (True, ["town-v1:default"])
    assert "leads and ranks that rest on them, are unchecked" in str(found)
    rewrite(tmp_path, lambda rows: rows.assign(requests=rows.requests + (rows.policy == "random")))
    assert "its demand is not that of 'mine'" in ridebench.verify(tmp_path).problems[0]


@pytest.fixture
def published(tmp_path, monkeypatch):
    """Copies of the published references and bounds, which are read in their place."""
    monkeypatch.setattr(references, "EARLIER_EDITIONS", tmp_path / "earlier")
    for name in ("REFERENCES_FILE", "BOUNDS_FILE"):
        monkeypatch.setattr(
            references, name, Path(shutil.copy(getattr(references, name), tmp_path))
        )
    return references.REFERENCES_FILE, references.BOUNDS_FILE


def test_a_score_outlives_the_edition_that_it_quotes(scored, published, tmp_path):
    publish = runpy.run_path(Path(__file__).parents[2] / "scripts/write_references.py")["publish"]
    for file, change in zip(published, [halved, lambda t: t.assign(best=t.best - 1)], strict=True):
        publish(pa.Table.from_pandas(change(pd.read_parquet(file))), file)
    assert ridebench.verify(scored).problems == []
    shutil.rmtree(tmp_path / "earlier")
    assert not ridebench.verify(scored)


@pytest.mark.parametrize("which", [0, 1])
def test_a_damaged_published_file_is_refused(scored, published, which):
    content = bytearray(published[which].read_bytes())
    content[len(content) // 3] ^= 1
    published[which].write_bytes(content)
    with pytest.raises(InputError, match=f"(?s){published[which].name} is damaged.*checksum"):
        ridebench.verify(scored)
