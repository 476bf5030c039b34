import numpy as np
import pandas as pd
import pytest

from support import town as truth


def test_zone_only_trips_are_placed_by_the_weights(build_town, street_town, town, tmp_path):
    """All weight lies on the southern line of intersections of each zone."""
    east, north = np.indices((16, 12)).reshape(2, -1) * 250 + 125
    lon, lat = truth.degrees(east, north)
    weights = pd.DataFrame(
        {"lon": lon, "lat": lat, "pickups": 1 * (north % 1000 == 125), "dropoffs": 1}
    )
    weights.to_csv(tmp_path / "weights.csv", index=False)
    files = street_town | {"trips": town[1]["trips"]}
    instance = build_town(
        files, network__kind="streets", network__weights=str(tmp_path / "weights.csv"), scale=3
    )
    favoured = instance.nodes.lat.isin(lat[north % 1000 == 125].round(6))
    assert favoured[instance.requests.origin].mean() > 0.95
    assert favoured[instance.requests.destination].mean() == pytest.approx(0.25, abs=0.04)
    assert "by the recipe's weights" in " ".join(instance.manifest["network"]["notes"])


def test_a_zone_that_the_streets_barely_enter_keeps_its_share_of_trips(build_town, town, tmp_path):
    """The streets end 125 m into the third column of zones, so with the margin they cover 3/8."""
    streets = truth.street_graph()
    streets.remove_nodes_from([f"{column},{line}" for column in range(9, 16) for line in range(12)])
    files = {"streets": truth.write_streets(tmp_path / "s.graphml", streets)}
    instance = build_town(files, network__kind="streets", scale=20)
    pickups = instance.nodes.zone[instance.requests.origin].value_counts()
    assert pickups[307] / pickups[306] == pytest.approx(3 / 8, abs=0.07)
    assert "only part of the zones 303 307 311" in " ".join(instance.manifest["network"]["notes"])
