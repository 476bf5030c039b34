"""The engine against the exact answers of queueing theory.

Each check holds a mean over seeded days within three standard errors of the answer, and holds
that tolerance so small that an error of a few percent would fail.
"""

import numpy as np
import pandas as pd

import ridebench

DAYS = 12
DAY_S = 86_400
# Vehicles start idle and spread evenly, which is not the steady state.
WARM_UP_S = 7_200
NOBODY_WAITS = {"response_s": 0, "max_wait_s": 0, "pickup": "same_node"}


def played(folder, seconds, per_hour, **rules):
    """The requests after the warm-up, with each one's `wait_s`, which is NaN if it was lost.

    The arguments are matrices by origin and destination.
    """
    tail, head = np.nonzero(seconds)
    instance = ridebench.create(
        folder / "queue",
        nodes={"node": range(len(seconds)), "lon": 0, "lat": 0},
        arcs={"tail": tail, "head": head, "seconds": seconds[tail, head], "meters": 1000},
        rates={"origin": tail, "destination": head, "per_hour": per_hour[tail, head]},
        settings={"default": {"epoch_s": 0, "relocation": "none"} | rules},
        episodes=DAYS,
    )
    events = ridebench.evaluate(instance, "nearest").events
    pickups = events.loc[events["kind"] == "pickup", ["episode", "request", "time_s"]]
    requests = pd.merge(instance.requests, pickups.rename(columns={"time_s": "pickup_s"}), "left")
    requests["wait_s"] = requests["pickup_s"] - requests["time_s"]
    return requests[requests["time_s"] >= WARM_UP_S]


def assert_agrees(requests, values, exact, at_most):
    """`at_most` is the widest tolerance that will do, as a share of the exact mean."""
    days = values.groupby(requests["episode"]).agg(["sum", "size"])
    mean = values.mean()
    error = (days["sum"] - mean * days["size"]).sem() / days["size"].mean()
    assert abs(mean - exact) < 3 * error < at_most * exact


def erlang_loss(servers, load):
    lost = 1.0
    for count in range(1, servers + 1):
        lost = load * lost / (count + load * lost)
    return lost


def availability(seconds, per_hour, vehicles):
    """The chance that each station has a vehicle, by mean value analysis.

    Stations are single servers at their riders' rate, and roads have a server for every vehicle.
    """
    rate = per_hour.sum(axis=1) / 3600
    routing = per_hour / per_hour.sum(axis=1, keepdims=True)
    visits = np.linalg.matrix_power(routing, 200)[0]
    driving_s, queue = (visits[:, None] * routing * seconds).sum(), np.zeros(len(rate))
    for count in range(1, vehicles + 1):
        standing_s = visits / rate * (1 + queue)
        throughput = count / (driving_s + standing_s.sum())
        queue = throughput * standing_s
    return throughput * visits / rate


def test_one_stand_loses_riders_by_erlangs_formula(tmp_path):
    requests = played(tmp_path, np.array([[300]]), np.array([[60]]), vehicles=4, **NOBODY_WAITS)
    assert_agrees(requests, requests["wait_s"].notna(), 1 - erlang_loss(4, 5), at_most=0.02)


def test_a_closed_network_serves_each_station_as_mean_value_analysis_says(tmp_path):
    seconds = np.array([[0, 120, 210], [150, 0, 100], [180, 140, 0]])
    per_hour = np.array([[0, 30, 20], [10, 0, 25], [35, 10, 0]])
    requests = played(tmp_path, seconds, per_hour, vehicles=8, **NOBODY_WAITS)
    exact, is_served = availability(seconds, per_hour, 8), requests["wait_s"].notna()
    assert_agrees(requests, is_served, np.average(exact, weights=per_hour.sum(axis=1)), 0.02)
    for station, own in requests.groupby("origin"):
        assert_agrees(own, own["wait_s"].notna(), exact[station], at_most=0.05)


def test_riders_who_queue_for_one_vehicle_wait_as_pollaczek_and_khinchine_say(tmp_path):
    ride_s, load = 40, 0.4
    requests = played(
        tmp_path, np.array([[ride_s]]), np.array([[load * 3600 / ride_s]]), vehicles=1
    )
    requests = requests[requests["time_s"] < DAY_S - 3600]
    assert requests["wait_s"].notna().all()
    exact = ride_s + load * ride_s / (2 * (1 - load))
    assert_agrees(requests, requests["wait_s"] + ride_s, exact, at_most=0.03)
