"""Why a policy loses: when, where and for what cause it loses requests, and how long riders wait.

Each policy is summed up on its own, so that the page can set any two side by side.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ridebench.common.cache import cached
from ridebench.common.columns import Array, Columns, concatenate, row_count
from ridebench.common.errors import InputError, track
from ridebench.common.version import __version__
from ridebench.engine.simulator import Engine
from ridebench.instance.episode import Episode
from ridebench.instance.task import Task
from ridebench.instance.travel import DAY_S
from ridebench.policies.registry import NAMES, load_policy
from ridebench.reporting.contents import Section
from ridebench.reporting.inputs import Entry, Log, verified_logs
from ridebench.reporting.leaderboard import Leaderboard
from ridebench.reporting.maps import NamedPlaces, NetworkMap
from ridebench.reporting.operations import (
    MAX_POLICIES,
    MAX_REQUESTS,
    REQUESTS_PLAYED,
    Clock,
    Operations,
    episodes_within,
    round_step,
)
from ridebench.reporting.table_formats import Cell, Column, Table, csv_text
from ridebench.scoring.results import EpisodeResult
from ridebench.scoring.stored import score_differences
from ridebench.verifier.breakdown import OUTCOMES, by_request
from ridebench.verifier.episode import verify_episode

_LARGE_EPISODE = 200_000
_OUTCOMES = (*OUTCOMES, "unknown")
_CAUSES = ("declined", "unreachable", "cancelled", "unknown")
_MAX_PERIODS = 24


class Service(NamedTuple):
    """What became of the requests under one policy. Amounts are means over the episodes."""

    lost: dict[str, Array]
    """By cause, and by the period in which they were made."""
    served: Array
    """By the place of their origin."""
    waits_s: Array
    """The percentiles from 0 to 100; empty if nobody was served."""
    fares: float
    fares_lost: float
    reward: float
    failed: int
    """How many of the episodes it failed."""


class Comparison(NamedTuple):
    """The policies of a task's leaderboard on its first episodes."""

    board: Leaderboard
    episodes: int
    clock: Clock
    """Of one day at most. The days of a longer episode are summed."""
    places: NamedPlaces
    requests: Array
    """By place."""
    services: dict[str, Service]
    played: list[str]
    """The references that were played again."""
    left_out: dict[str, str]
    """The policies that cannot be chosen, and why."""

    @property
    def causes(self) -> list[str]:
        """Those that occur."""
        return [c for c in _CAUSES if any(one.lost[c].any() for one in self.services.values())]

    @property
    def first_pair(self) -> tuple[int, int]:
        """The best of the user's own policies, or else the runner-up; and the best of the rest."""
        policies = self.board.field.policies
        own = (n for n, name in enumerate(self.services) if policies[name][0].name not in NAMES)
        return (first := next(own, 1)), int(first == 0)

    def table(self) -> Table:
        """A row for each policy. The value offered, less fares lost and costs, is the reward."""
        rows: list[dict[str, Cell]] = [
            {
                "policy": name,
                "served": float(one.served.sum()),
                **{cause: float(one.lost[cause].sum()) for cause in self.causes},
                "fares_lost": one.fares_lost,
                "costs": round(one.fares - one.reward, 6) or 0.0,
                "reward": one.reward,
                "median_wait_s": _at(one.waits_s, 50),
                "p90_wait_s": _at(one.waits_s, 90),
            }
            for name, one in self.services.items()
        ]
        columns = [Column("policy", "Policy")]
        columns += [Column(key, key.title(), ",.1f") for key in ("served", *self.causes)]
        columns += [Column("fares_lost", "Fares lost ($)", ",.0f")]
        columns += [Column("costs", "Costs ($)", ",.0f")] * any(row["costs"] for row in rows)
        columns += [
            Column("reward", "Reward ($)", ",.0f"),
            Column("median_wait_s", "Median wait (s)", ",.0f"),
            Column("p90_wait_s", "90th percentile (s)", ",.0f"),
        ]
        (task,) = self.board.field.tasks
        note = (
            f"Requests and dollars are means over {task.part_text(self.episodes)}. A lost request "
            "is unreachable if no free vehicle was in reach while it was open, cancelled if its "
            "rider left, and otherwise declined."
        )
        if "unknown" in self.causes:
            note += " The cause is unknown where a log was checked for physics alone."
        return Table(f"Requests by outcome on {task.title}", columns, rows, note=note)

    def as_data(self, short: dict[str, str]) -> dict[str, Any]:
        """What the page's script draws from, with the policies' `short` names."""
        edges_s = _edges_s(self.clock)
        return {
            "edges_s": edges_s.tolist(),
            "times": [self.clock.time_text(time_s) for time_s in edges_s.tolist()],
            "ticks": list(self.clock.ticks().items()),
            "causes": self.causes,
            "places": [
                {"name": name, "csv": csv_text(name), "x": x, "y": y, "requests": requests}
                for name, (x, y), requests in zip(
                    self.places.names,
                    self.places.centres.round(1).tolist(),
                    _rounded(self.requests),
                    strict=True,
                )
            ],
            "policies": [
                {
                    "name": short[name],
                    "csv": csv_text(name),
                    "lost": [_rounded(one.lost[cause]) for cause in self.causes],
                    "served": _rounded(one.served),
                    "waits_s": _rounded(one.waits_s),
                    "fares": one.fares,
                    "reward": one.reward,
                    "failed": one.failed,
                }
                for name, one in self.services.items()
            ],
        }


def _at(percentiles: Array, percent: int) -> float | None:
    return float(percentiles[percent]) if len(percentiles) else None


def _rounded(values: Array) -> list[float]:
    return values.round(6).tolist()


def _edges_s(clock: Clock) -> Array:
    step_s = round_step(clock.horizon_s / _MAX_PERIODS)
    return np.append(np.arange(0, clock.horizon_s, step_s), clock.horizon_s)


def _references_of(board: Leaderboard) -> dict[str, Entry]:
    """The built-in policies on a task's leaderboard whose events are not stored, best first."""
    entries = {standing.policy: standing.entries[0] for standing in board.standings}
    return {name: one for name, one in entries.items() if not one.events and one.name in NAMES}


def comparisons(
    sections: Sequence[Section], maps: Mapping[Path, NetworkMap]
) -> list[Comparison | None]:
    """One for each section that has events and several policies. `maps` are by instance."""
    playing = sum(bool(one.operations and _references_of(one.board)) for one in sections)
    requests = REQUESTS_PLAYED // max(1, playing)
    return [
        compare(board, found, maps[instance.path].zones, requests)
        if instance and found and len(board.standings) > 1
        else None
        for board, instance, found in sections
    ]


def compare(
    board: Leaderboard, operations: Operations, places: NamedPlaces, requests_played: int
) -> Comparison:
    """Sum up each policy's verified events. References play about so many requests again."""
    entries = {standing.policy: standing.entries[0] for standing in board.standings}
    logged = {name: entry for name, entry in entries.items() if entry.events}
    references, task = _references_of(board), operations.task
    budget = MAX_REQUESTS * MAX_POLICIES // len(logged)
    budget = min(budget, requests_played) if references else budget
    episodes = operations.episodes[: episodes_within(next(iter(logged.values())), budget)]
    count = len(episodes)
    requests = concatenate([episode._requests for episode in episodes])
    clock = Clock(operations.clock.start_s, min(operations.clock.horizon_s, DAY_S))
    edges_s = _edges_s(clock)
    requests["period"] = np.searchsorted(edges_s[1:-1], requests["time_s"] % DAY_S, side="right")
    requests["place"] = places.of_node[requests["origin"]]

    unread = [entry for name, entry in logged.items() if name not in operations.logs]
    read = verified_logs(unread, task, episodes)
    affordable = _affordable(references, board.baseline, episodes[0])
    services, left_out = {}, {}
    for name, entry in track(list(entries.items()), "Comparing"):
        if name in logged:
            logs = operations.logs[name][:count] if name in operations.logs else next(read)
            fates = [_fates(task, log) for log in logs]
        elif name in affordable:
            try:
                fates = list(_played_again(task, entry, episodes))
            except InputError as error:
                left_out[name] = str(error)
                continue
        else:
            why = entry.why_no_events or "It has no events."
            left_out[name] = "It would take long to play again." if name in references else why
            continue
        shape = len(edges_s) - 1, len(places.names)
        services[name] = _service(requests, np.hstack(fates), entry.rows[:count], *shape)
    by_place = np.bincount(requests["place"], minlength=len(places.names)) / count
    played = [name for name in services if name in references]
    return Comparison(board, count, clock, places, by_place, services, played, left_out)


def _affordable(references: dict[str, Entry], baseline: str, episode: Episode) -> list[str]:
    """On a very large day, only the best reference and the baseline play again."""
    is_large = row_count(episode._requests) > _LARGE_EPISODE
    return [name for n, name in enumerate(references) if not (is_large and n and name != baseline)]


def _fates(task: Task, log: Log) -> Array:
    """Two rows: each request's outcome, and its wait in seconds if it was served."""
    found = by_request(task, *log)
    return np.array([found["outcome"], np.nan_to_num(found["wait_s"])], np.int32)


def _played_again(task: Task, entry: Entry, episodes: list[Episode]) -> Iterator[Array]:
    """A reference's `_fates`, which must come from play that earns just its stated rows."""
    loaded = cache(lambda: (Engine(task), load_policy(entry.name, task)))

    def play(episode: Episode, row: EpisodeResult) -> Array:
        engine, policy = loaded()
        log = Log(episode, engine.run(policy, episode).events)
        check = verify_episode(task, *log)
        if check.violations or any(score_differences(row, check.score, "the events")):
            raise InputError(
                f"It now plays episode {episode.number} otherwise than when it was scored."
            )
        return _fates(task, log)

    for episode, row in zip(episodes, entry.rows, strict=False):
        if row.failure:
            raise InputError(f"It failed episode {episode.number}.")
        if task._hidden_seed is not None:  # the cache must hold nothing of a hidden day
            yield play(episode, row)
            continue
        facts = __version__, task.digest, episode.split, episode.number, entry.name, row.score
        key = hashlib.sha256(ascii(facts).encode()).hexdigest()
        shape = 2, row_count(episode._requests)
        yield cached("references", key, shape, np.int32, partial(play, episode, row))


def _service(
    requests: Columns, fates: Array, rows: Sequence[EpisodeResult], periods: int, places: int
) -> Service:
    (outcome, wait_s), count = fates, len(rows)
    is_served = outcome == _OUTCOMES.index("served")
    return Service(
        lost={
            cause: np.bincount(requests["period"], outcome == _OUTCOMES.index(cause), periods)
            / count
            for cause in _CAUSES
        },
        served=np.bincount(requests["place"], is_served, places) / count,
        waits_s=np.percentile(wait_s[is_served], range(101)) if is_served.any() else np.empty(0),
        fares=float(requests["fare"][is_served].sum() / count),
        fares_lost=float(requests["fare"][~is_served].sum() / count),
        reward=sum(row.score.reward for row in rows) / count,
        failed=sum(bool(row.failure) for row in rows),
    )
