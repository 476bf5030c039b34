import numpy as np

import ridebench


def test_splitting_caps_arcs_and_moves_no_travel_time(build_town, street_town):
    whole = build_town(street_town, network__kind="streets")
    ends = np.indices((192, 192))
    before, requests = whole.travel_seconds(*ends), whole.requests
    split = build_town(street_town, network__kind="streets", network__max_arc_s=20)
    assert split.arcs.seconds.max() <= 20
    assert np.array_equal(split.travel_seconds(*ends), before)
    assert split.requests.equals(requests)
    assert ridebench.evaluate(split, episodes=1).episodes.served.min() > 0
