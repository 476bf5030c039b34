import numpy as np
import pytest

import ridebench
from ridebench import InputError
from ridebench.engine.briefing import briefing_of
from support.instances import DAI, make_instance


def briefed(folder, **keys):
    """On the line 0 -100 s- 1 -200 s- 2 -300 s- 3."""
    return briefing_of(make_instance(folder, [], [(0, 1)], **keys).task())


def test_tables_are_the_frames_as_numpy_and_editing_them_changes_nothing(tmp_path):
    task = make_instance(tmp_path, [], [(0, 1)]).task()
    briefing = briefing_of(task)
    frames = {"nodes": briefing.nodes, "arcs": briefing.arcs, "stations": briefing.stations}
    assert {
        name: {key: values.tolist() for key, values in table.items()}
        for name, table in briefing.tables.items()
    } == {name: frame.to_dict("list") for name, frame in (frames | briefing.models).items()}
    briefing.tables["arrivals"]["requests"][:] = 0
    briefing.cover(200).region[:] = 9
    assert briefing_of(task).tables["arrivals"]["requests"].tolist() == [5] * 4
    assert briefing_of(task).cover(200).region.max() == 1


def test_the_briefings_of_one_task_are_equal_and_no_others():
    instance = ridebench.load("manhattan-zones-2018-v1")
    first, again, other = (briefing_of(instance.task(s)) for s in ("default", "default", "pool"))
    assert first == again != other
    assert len({first, again, other}) == 2


def test_base_seconds_ignore_the_hours_speed(tmp_path):
    briefing = briefed(tmp_path, speeds=[500] * 24, local_s=[40] * 4)
    assert briefing.base_seconds(0, [0, 2]).tolist() == [40, 300]
    assert briefing.base_seconds(0, [0, 2], empty=True).tolist() == [0, 300]
    assert briefing.travel_seconds(0, 2) == 600


def test_a_cover_reaches_every_node(tmp_path):
    centres, region = briefed(tmp_path).cover(200)
    assert (centres.tolist(), region.tolist()) == ([1, 3], [0, 0, 0, 1])


def test_positions_span_the_city(tmp_path):
    expected = [[-1, 0], [-1 / 3, 0], [1 / 3, 0], [1, 0]]
    assert briefed(tmp_path).positions == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("keys", "plugs"),
    [
        ({}, [np.inf] * 4),
        (DAI | {"stations": [2]}, [0, 0, np.inf, 0]),
        (DAI | {"plugs": (0, 3, 0, 1)}, [0, 3, 0, 1]),
    ],
    ids=["anywhere", "unlimited stations", "by node"],
)
def test_plugs_are_the_settings(tmp_path, keys, plugs):
    assert briefed(tmp_path, **keys).plugs.tolist() == plugs


def test_a_band_charges_no_faster_than_the_charger(tmp_path):
    rules = DAI | {"plugs": 1, "recharge_curve": ((80, 10), (100, 90))}
    assert briefed(tmp_path, **rules).charging_bands.tolist() == [[80, 3120], [100, 9000]]


def test_a_settings_formula_gives_the_fares(tmp_path):
    briefing = briefed(tmp_path, fare_base=2, fare_per_km=0.5)
    for fares in (briefing.typical_fares, briefing.draw_fares):
        assert fares([[0], [1]], [2, 3]).tolist() == [[3.5, 5], [3, 4.5]]
        assert fares(0, 1) == 2.5


def test_fitted_fares_are_like_an_episodes():
    task = ridebench.load("manhattan-zones-2018-v1").task()
    briefing, requests = briefing_of(task), task.episode("train", 0).requests
    rides = requests.origin, requests.destination, requests.time_s
    first, again, other = (briefing.draw_fares(*rides, seed=seed) for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert first.mean() == pytest.approx(requests.fare.mean(), rel=0.03)
    assert np.median(requests.fare / briefing.typical_fares(*rides)) == pytest.approx(1, abs=0.05)


def test_bad_arguments_are_explained(tmp_path):
    briefing = briefed(tmp_path)
    for method in (briefing.base_seconds, briefing.typical_fares, briefing.draw_fares):
        with pytest.raises(InputError, match="no node -1"):
            method(0, -1)
    with pytest.raises(InputError, match="within_s is -5"):
        briefing.cover(-5)
