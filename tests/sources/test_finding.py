import pytest

from ridebench.common.errors import InputError
from ridebench.sources.read import find_trip_files


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "data [1]"
    (folder / "more").mkdir(parents=True)
    (folder / "empty").mkdir()
    for name in ("april.CSV", "may[2].parquet", "more/june.csv.gz", "notes.md", "._april.csv"):
        (folder / name).touch()
    return folder


def test_a_folder_gives_its_tables_in_order(folder):
    names = [path.name for path in find_trip_files([folder])]
    assert names == ["april.CSV", "may[2].parquet", "june.csv.gz"]


def test_patterns_and_names_give_each_file_once(folder, monkeypatch):
    monkeypatch.chdir(folder)
    found = find_trip_files(["may[2].parquet", f"{folder}/*.parquet", "**/*.gz", "more"])
    assert sorted(path.name for path in found) == ["june.csv.gz", "may[2].parquet"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("apryl.csv", "does not exist. Did you mean 'april.CSV'"),
        ("mor/june.csv.gz", "does not exist. Did you mean 'more'"),
        ("more/july*.csv.gz", "matches no file. Did you mean 'june.csv.gz'"),
        ("empty", "holds no file that ends in .parquet"),
    ],
)
def test_a_path_without_files_is_refused_with_the_nearest_name(folder, name, message):
    with pytest.raises(InputError, match=message):
        find_trip_files([folder / name])
