"""Test episodes that are drawn again whenever they are used, and checked against digests."""

import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ridebench
from ridebench.instance.instance import PortableTask, opened
from ridebench.instance.sampling import EpisodeSource


@pytest.fixture(scope="module")
def pinned(town, tmp_path_factory):
    recipe, inputs = town
    out = tmp_path_factory.mktemp("pinned") / "instance"
    return ridebench.build(recipe, out, overrides={"pinned": True}, **inputs)


def test_they_are_the_episodes_that_would_have_been_stored(pinned, built):
    assert {path.stem for path in built.path.iterdir()} ^ {
        path.stem for path in pinned.path.iterdir()
    } == {"requests", "vehicles", "pins"}
    for name in ("requests", "vehicles"):
        assert_frame_equal(getattr(pinned, name), pd.read_parquet(built.path / f"{name}.parquet"))
    counts = pd.read_parquet(pinned.path / "pins.parquet").requests
    assert counts.tolist() == built.requests.groupby("episode").size().tolist()
    assert ridebench.validate(pinned) == []


@pytest.mark.parametrize(("table", "column"), [("requests", "fare"), ("vehicles", "charge")])
def test_an_episode_that_is_drawn_otherwise_is_refused_wherever_it_is_used(
    pinned, tmp_path, monkeypatch, table, column
):
    ridebench.evaluate(pinned, "myopic", episodes=[1], out=tmp_path / "run")
    draw = getattr(EpisodeSource, table)

    def drifting(source, split, number):
        drawn = draw(source, split, number)
        drawn[column][-1] += 0.01 * (number == 1)
        return drawn

    monkeypatch.setattr(EpisodeSource, table, drifting)
    cause = "Test episode 1 of .* lacks the digest"
    first_hours = pinned.task().replace(window={"until_s": 43_200})
    for use in (
        lambda: pinned.episode("test", 1),
        lambda: first_hours.episode("test", 1),
        lambda: ridebench.load(pinned.path).requests,
        lambda: ridebench.evaluate(pinned, "myopic", episodes=2),
        lambda: ridebench.export(pinned, tmp_path / "export"),
        lambda: ridebench.verify(tmp_path / "run"),
    ):
        with pytest.raises(ridebench.InputError, match=cause):
            use()
    (problem,) = ridebench.validate(pinned)
    assert "Test episode 1" in problem
    assert len(pinned.episode("test", 0).requests)


def test_an_edited_pin_is_found(pinned, tmp_path):
    file = shutil.copytree(pinned.path, tmp_path / "copy") / "pins.parquet"
    pd.read_parquet(file).assign(requests_digest="0" * 64).to_parquet(file)
    with pytest.raises(ridebench.InputError, match=r"pins\.parquet has changed"):
        ridebench.load(file.parent).episode("test", 0)


def test_what_is_made_from_it_is_pinned_unless_it_has_days_of_its_own(pinned, tmp_path):
    assert ridebench.generate(pinned, tmp_path / "same").digest == pinned.digest
    variant = ridebench.create(tmp_path / "a", like=pinned, settings={"few": {"vehicles": 1}})
    assert variant.digest == pinned.digest
    requests = pinned.episode("train", 0).requests
    stated = ridebench.create(tmp_path / "b", like=pinned, requests=requests)
    assert "pins" not in stated.manifest["tables"]
    assert_frame_equal(stated.requests, requests)


def test_it_travels_in_a_zip_and_to_a_worker_without_the_disk(pinned, tmp_path):
    zipped = ridebench.load(shutil.make_archive(tmp_path / "town", "zip", pinned.path))
    with opened(PortableTask.of(zipped.task(), shares_disk=False)) as task:
        assert_frame_equal(task.episode("test", 1).requests, pinned.episode("test", 1).requests)


def test_hidden_days_and_other_scales_are_not_held_to_the_pins(pinned, built):
    for change in (lambda t: t._on_hidden_days(5), lambda t: t.replace(scale=2 * t.scale)):
        mine, stored = (change(one.task()).episode("test", 0).requests for one in (pinned, built))
        assert_frame_equal(mine, stored)
        assert not mine.equals(pinned.episode("test", 0).requests)
