"""Checking one episode's log against the rules, and scoring it."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.episode import Episode
from ridebench.instance.tables import EVENT
from ridebench.instance.task import Task
from ridebench.verifier import allowed_moves, physics, promises, service, sharing
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.jobs import LoggedJobs
from ridebench.verifier.log import (
    OF_THE_TASK,
    EventLog,
    LoggedEvents,
    Violation,
    Violations,
    check_references,
)
from ridebench.verifier.measures import Score, score_of
from ridebench.verifier.setting import EpisodeSetting

LAYERS: Final = ("physics and service", "allowed moves")


@dataclass(frozen=True)
class EpisodeCheck:
    """What the verifier found. A log that breaks a rule scores as doing nothing."""

    violations: list[Violation]
    score: Score


def verify_episode(
    task: Task, episode: Episode, log: Array, physics_only: bool = False
) -> EpisodeCheck:
    """Check the rules, and compute the score from the events and the stored tables alone.

    With `physics_only`, the log need not keep the setting's allowed moves or exact times.
    """
    setting = EpisodeSetting(task, episode.split, episode.number)
    found = list(_check_task(setting, episode))
    events = LoggedEvents(log, setting)
    found = found or list(check_references(events, setting, timed=not physics_only))
    if not found:
        # The other checks rely on what these find: that rides are whole, and few at a time.
        ordered = EventLog(events, setting, by_decision=not physics_only)
        found = list(physics.check_riders(ordered, setting))
        found = found or [
            *physics.check_load(ordered, setting),
            *service.check_cancels(ordered, setting),
            *service.check_accepts(ordered, setting, are_optional=physics_only),
        ]
    if not found:
        day = Itineraries(ordered, setting, physics_only)
        found = list(_check_layers(day, physics_only))
    if found:
        day = itineraries(setting, np.empty(0, EVENT))
    # Two checks of one rule may find the same event.
    once: dict[object, Violation] = {}
    for violation in sorted(found, key=lambda violation: violation.time_s):
        once.setdefault(violation[:3], violation)
    return EpisodeCheck(list(once.values()), score_of(day))


def itineraries(setting: EpisodeSetting, log: Array, physics_only: bool = False) -> Itineraries:
    """Read a log that is known to pass."""
    ordered = EventLog(LoggedEvents(log, setting), setting, by_decision=not physics_only)
    return Itineraries(ordered, setting, physics_only)


def _check_task(setting: EpisodeSetting, episode: Episode) -> Violations:
    """The travel table is that of the arcs, and the episode that was played is the task's."""
    table, played = OF_THE_TASK
    if fault := setting.roads.fault(setting.is_uncertain):
        yield Violation(table, -1, 0, f"{fault}. Delete the cache, and verify again")
    for difference in setting.differences(episode)[:1]:
        yield Violation(played, -1, 0, difference)


def _check_layers(day: Itineraries, physics_only: bool) -> Violations:
    for check in (*physics.CHECKS, *service.CHECKS):
        yield from check(day)
    is_uncertain = day.setting.is_uncertain
    if not physics_only:
        jobs = LoggedJobs(day)
        for check_moves in allowed_moves.CHECKS + sharing.CHECKS + promises.CHECKS * is_uncertain:
            yield from check_moves(day, jobs)
    elif is_uncertain:
        yield from promises.check_late_rides(day)
