import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import ridebench
from support.town import write_town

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
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RIDEBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
