import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import ridebench
from support.town import point_trip_frame, write_streets, write_town

# Beside PyTorch and numba, each full collection takes a good part of a second.
gc.set_threshold(100_000)
# The workers already fill the cores, and idle threads spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real source files beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """The made-up town's recipe, and its files as arguments of `build`."""
    return write_town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def built(town, tmp_path_factory):
    """The instance built from the made-up town."""
    recipe, inputs = town
    return ridebench.build(recipe, tmp_path_factory.mktemp("built") / "instance", **inputs)


@pytest.fixture
def copied(built, tmp_path):
    """A copy of that instance's folder, free to damage."""
    return shutil.copytree(built.path, tmp_path / "copy")


@pytest.fixture(scope="session", autouse=True)
def _private_cache_and_no_network(tmp_path_factory):
    # All workers share it, so that each travel table is computed once.
    own = tmp_path_factory.getbasetemp()
    cache = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RIDEBENCH_CACHE", str(cache))
        # No test may reach a real service: nothing listens on this port of the loopback.
        for service in ("TLC", "CHICAGO", "OVERPASS"):
            patch.setenv(f"RIDEBENCH_{service}_URL", "http://127.0.0.1:9")
        yield


@pytest.fixture(scope="session")
def street_town(town, tmp_path_factory):
    """The town's files with streets, and trips that have coordinates."""
    folder = tmp_path_factory.mktemp("streets")
    point_trip_frame().to_parquet(folder / "trips.parquet")
    streets = write_streets(folder / "streets.graphml")
    return town[1] | {"trips": folder / "trips.parquet", "streets": streets}


@pytest.fixture
def build_town(town, tmp_path):
    """Builds the town's recipe with other keys (dots written as __), and perhaps other files."""

    def build(files=None, **keys):
        overrides = {key.replace("__", "."): value for key, value in keys.items()}
        instance = ridebench.build(
            town[0],
            tmp_path / "built",
            overrides=overrides,
            overwrite=True,
            **town[1] | (files or {}),
        )
        assert ridebench.validate(instance) == []
        return instance

    return build


@pytest.fixture
def one_reference(monkeypatch):
    """Has `score` play only `myopic` where no references are stored, as all of them take long."""
    monkeypatch.setattr("ridebench.scoring.policy_spec.suited_to", lambda task: ["myopic"])
