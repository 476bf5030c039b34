import json

import pytest

from ridebench import InputError
from ridebench.networks.config import Zoning
from ridebench.networks.zone_files import read_zones
from support.town import zone_frame

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def with_second_corner(folder, value):
    """The town's zones, with the first corner of the second one spoilt."""
    content = json.loads(zone_frame().to_crs(4326).to_json())
    content["features"][1]["geometry"]["coordinates"][0][0][0] = value
    (folder / "zones.geojson").write_text(json.dumps(content))
    return folder / "zones.geojson"


def test_a_zone_with_an_unreadable_shape_is_not_dropped_in_silence(tmp_path, caplog):
    zones, _ = read_zones(with_second_corner(tmp_path, "n/a"), Zoning())
    assert len(zones) == len(zone_frame()) - 1
    assert "1 feature with no readable polygon, the first being number 2" in caplog.text


def test_a_corner_that_is_no_number_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"zones\.geojson is cut off, or not a map"):
        read_zones(with_second_corner(tmp_path, float("nan")), Zoning())
