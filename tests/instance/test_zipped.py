import json
import shutil
import stat
import zipfile

import pytest

import ridebench
from ridebench.environment.task_env import address


def zipped(instance, file, prefix="", more=(), compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file, "w", compression) as archive:
        for path in instance.path.iterdir():
            archive.write(path, prefix + path.name)
        for name, content in more:
            archive.writestr(name, content)
    return file


@pytest.mark.parametrize("prefix", ["", "town/", "town\\"])
def test_a_zip_opens_as_its_folder_does(built, tmp_path, prefix):
    litter = [("__MACOSX/town/._manifest.json", "x"), ("other/nodes.parquet", "x")]
    file = zipped(built, tmp_path / "Town.ZIP", prefix, litter)
    instance = ridebench.load(file)
    assert (instance, ridebench.validate(file)) == (built, [])
    assert instance.requests.equals(built.requests)
    assert address(instance.task())["instance"] == str(file)
    assert list(tmp_path.iterdir()) == [file]


def test_a_zip_that_is_replaced_is_read_again(built, tmp_path):
    other = ridebench.generate(built, tmp_path / "other", seed=5, episodes=1)
    assert ridebench.load(zipped(built, tmp_path / "i.zip")) == built
    assert ridebench.load(zipped(other, tmp_path / "i.zip")) == other


def test_a_run_on_a_zip_with_two_jobs_is_verified_after_both_have_moved(built, tmp_path):
    (tmp_path / "a").mkdir()
    file = zipped(built, tmp_path / "a/town.zip", "town/")
    out = tmp_path / "a/run"
    run = ridebench.evaluate(f"{file}:default", "nearest", episodes=2, jobs=2, out=out)
    alone = ridebench.evaluate(built, "nearest", episodes=2)
    assert run.episodes.reward.tolist() == alone.episodes.reward.tolist()
    stated = json.loads((out / "results.json").read_text())
    assert stated["instance_paths"] == ["../town.zip", str(file)]
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    assert ridebench.verify(moved / "run").ok


def link():
    entry = zipfile.ZipInfo("link")
    entry.external_attr = stat.S_IFLNK << 16
    return entry


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [
        ("../nodes.parquet", 1, "leads out of the zip"),
        ("a\\..\\..\\nodes.parquet", 1, "leads out of the zip"),
        ("/nodes.parquet", 1, "leads out of the zip"),
        ("C:/nodes.parquet", 1, "leads out of the zip"),
        (link(), 1, "is a link"),
        ("second/manifest.json", 1, "2 files named manifest.json"),
        ("real_trips.parquet", 51_000_000, "unpacks to more than 50 MB"),
    ],
)
def test_an_unsafe_or_unclear_zip_is_refused(built, tmp_path, name, size, cause):
    file = zipped(built, tmp_path / "bad.zip", more=[(name, bytes(size))])
    with pytest.raises(ridebench.InputError, match=f"bad.zip .*{cause}"):
        ridebench.load(file)


def test_a_zip_that_cannot_be_read_is_refused(built, tmp_path):
    with pytest.raises(ridebench.InputError, match="other than Deflate"):
        ridebench.load(zipped(built, tmp_path / "bz.zip", compression=zipfile.ZIP_BZIP2))
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    with pytest.raises(ridebench.InputError, match="is not an instance"):
        ridebench.load(tmp_path / "empty.zip")
    file = zipped(built, tmp_path / "cut.zip")
    whole = file.read_bytes()
    for damaged in (whole[:-100], whole[:100] + bytes(100) + whole[200:]):
        file.write_bytes(damaged)
        with pytest.raises(ridebench.InputError, match=r"cut\.zip is .* cut off or damaged"):
            ridebench.load(file)
