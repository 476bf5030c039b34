import pytest

from support.instances import make_instance


@pytest.fixture
def line(tmp_path):
    """One vehicle, which stands where the only request is made."""
    return make_instance(tmp_path / "line", [(0, 0, 1, 1, 10.0)], [(0, 1.0)], horizon_s=600)
