"""What an engine offers and does in an episode, whatever the order of its rows and events."""

import hashlib

import numpy as np

import ridebench
from ridebench import Kind
from ridebench.instance.tables import ACCEPT

_WHOLE = ("vehicle", "kind", "wait_s", "approach_s", "node", "ready_s")
_FLEET = ("node", "ready_s", "target", "last_node", "jobs", "parties", "home", "until_s")
_NARROWING = ({}, {"nearest": 2, "recharge_at": 0.5}, {"kinds": [Kind.POOL, Kind.RELOCATE]})
_MOVES = ("depart", "arrive", "divert", "dropoff", "pickup", "charge_start", "charge_end")


def moves_of(log):
    """An engine's log without the events that record decisions."""
    return log[log["kind"] < ACCEPT]


def _whole_numbers(state, options):
    """A row for each option, with all that is exact about it."""
    energy = np.rint(options.charge * (state.rules.range_s or state.rules.range_m or 1))
    stops = [options.stops[name] for name in ("node", "time_s", "latest_s")]
    columns = [*(getattr(options, name) for name in _WHOLE), energy, options.requests, *stops]
    return np.column_stack(columns).astype(np.int64)


def _whims(rows, time_s):
    """A number from 0 to 1 for each row, which depends on nothing else."""
    mixed = np.full(len(rows), time_s, np.uint64)
    for column in rows.T.astype(np.uint64):
        mixed = (mixed ^ column) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return (mixed >> np.uint64(11)) / 2.0**53


def decisions(simulator, until_s):
    """Play by whim. Yield the fleet, the sorted options and their rewards at each decision."""
    state, count = simulator.reset("test", 0), 0
    while state is not None and state.time_s <= until_s:
        options = state.options(**_NARROWING[count % 5 % 3], stops=True)
        rows, vehicles = _whole_numbers(state, options), state.vehicles
        whims = _whims(rows, state.time_s)
        order = np.argsort(whims, kind="stable")
        fleet = [*(getattr(vehicles, name) for name in _FLEET), np.rint(vehicles.charge * 1e9)]
        yield np.column_stack(fleet).astype(np.int64), rows[order], options.reward[order]
        likings = np.array([0.55, 0.9, 0, 0.1, 1.0, 1.0])[options.kind]
        state, count = simulator.step(options.greedy(whims + likings)), count + 1


def transcript(task, until_s=np.inf):
    """A hash of all whole numbers, a weighted sum of the options' rewards, and the reward."""
    simulator, digest, offered = ridebench.Simulator(task), hashlib.sha256(), 0.0
    for fleet, rows, rewards in decisions(simulator, until_s):
        digest.update(fleet.astype("<i8").tobytes() + rows.astype("<i8").tobytes())
        offered += rewards @ np.cos(np.arange(len(rewards)))
    events = simulator.events.fillna(-1)
    digest.update(repr(sorted(events[events["kind"].isin(_MOVES)].to_numpy().tolist())).encode())
    return [digest.hexdigest()[:16], round(float(offered), 7), round(simulator.reward, 7)]
