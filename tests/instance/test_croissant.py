import json
import shutil
import socket

import pytest
from click.testing import CliRunner

import ridebench
from ridebench.cli.instances import info
from ridebench.instance.catalogue import published_instances
from ridebench.instance.croissant import metadata_files

SMALL = "manhattan-zones-2018-v1"


@pytest.fixture
def mlcroissant(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("used the network"))
    return pytest.importorskip("mlcroissant")


@pytest.mark.parametrize("name", published_instances())
def test_the_metadata_is_up_to_date_and_keeps_the_credit_and_terms(name):
    instance = ridebench.load(name)
    for path, text in metadata_files(instance.path).items():
        assert path.read_text(encoding="utf-8") == text, "Run scripts/write_croissant.py."
    stated = json.loads((instance.path / "croissant.json").read_bytes())
    kept = stated["identifier"], stated["creditText"], stated["license"]
    assert kept == tuple(instance.manifest[key] for key in ("digest", "credit", "terms"))
    assert stated["citeAs"] + "\n" == (instance.path / "CITATION.bib").read_text(encoding="utf-8")
    assert instance.manifest["episodes"]["mode"] == "model"  # as it says that no trip is real


@pytest.mark.parametrize("name", published_instances())
def test_mlcroissant_accepts_the_metadata(mlcroissant, name):
    instance = ridebench.load(name)
    metadata = mlcroissant.Dataset(instance.path / "croissant.json").metadata
    assert not metadata.issues.errors
    assert [records.name for records in metadata.record_sets] == list(instance.manifest["tables"])


def test_mlcroissant_reads_the_same_rows(mlcroissant):
    instance = ridebench.load(SMALL)
    records = list(mlcroissant.Dataset(instance.path / "croissant.json").records("nodes"))
    assert [row["nodes/name"].decode() for row in records] == instance.nodes.name.tolist()
    assert [row["nodes/lon"] for row in records] == instance.nodes.lon.tolist()
    assert [row["nodes/zone"] for row in records] == instance.nodes.zone.tolist()


def test_info_cites_only_a_published_instance(built):
    assert f"@misc{{ridebench-{SMALL}," in CliRunner().invoke(info, [SMALL]).output
    assert "@misc" not in CliRunner().invoke(info, [str(built.path)], catch_exceptions=False).output


def test_a_copy_with_its_metadata_is_valid_and_can_be_overwritten(tmp_path):
    copy = shutil.copytree(ridebench.load(SMALL).path, tmp_path / "copy")
    assert (ridebench.load(copy).id, ridebench.validate(copy)) == (SMALL, [])
    ridebench.generate(SMALL, copy, episodes=1, overwrite=True)
    assert not (copy / "croissant.json").exists()
