import numpy as np
import pyproj

import ridebench

PLANE = {"network__kind": "plane", "network__points": 200, "fit__kmh": 13}


def mean_detour(instance):
    nodes = instance.nodes
    one, other = np.nonzero(~np.eye(len(nodes), dtype=bool))
    lon, lat = nodes.lon.to_numpy(), nodes.lat.to_numpy()
    straight = pyproj.Geod(ellps="WGS84").inv(lon[one], lat[one], lon[other], lat[other])[2]
    apart = straight > 1
    return (instance.travel_seconds(one, other)[apart] * 13 / 3.6 / straight[apart]).mean() - 1


def test_paths_are_within_3_percent_of_straight_lines(build_town):
    assert 0 < mean_detour(build_town(**PLANE)) < 0.03
    assert 0 < mean_detour(ridebench.load("manhattan-ev-2018-v1")) < 0.03
