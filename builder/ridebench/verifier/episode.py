"""Checking one episode's log against all rules, and scoring it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain

from ridebench.common.columns import Array
from ridebench.instance.episode import Episode
from ridebench.instance.task import Task
from ridebench.verifier.accounts import reward_of
from ridebench.verifier.contracts import check_contract, check_inbound
from ridebench.verifier.energy import check_energy, check_plugs
from ridebench.verifier.jobs import check_jobs
from ridebench.verifier.log import (
    Violation,
    fleet_of,
    itineraries,
    requests_by_id,
    unknown_references,
)
from ridebench.verifier.measures import Score, score_of
from ridebench.verifier.relocating import check_parking
from ridebench.verifier.service import check_delays, check_service, ride_delays
from ridebench.verifier.setting import Decisions, Map
from ridebench.verifier.vehicles import check_driving, check_load


@contextmanager
def without_collection() -> Iterator[None]:
    """For code that makes millions of tuples and no cycles, which it would scan again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass(frozen=True)
class EpisodeCheck:
    """What the verifier found. A log that breaks a rule scores as doing nothing."""

    violations: list[Violation]
    score: Score


@without_collection()
def verify_episode(task: Task, episode: Episode, log: Array) -> EpisodeCheck:
    """Check every rule, and compute the score from the events alone."""
    rules, requests = task.rules, requests_by_id(episode)
    fleet = fleet_of(episode, rules.vehicles)
    violations = list(unknown_references(task.instance, episode, log))
    plans = {} if violations else itineraries(task, episode, log)
    events = list(chain(*plans.values()))
    places, decisions = Map(task), Decisions(task, requests.values(), events)
    delays_s = ride_delays(events, requests, task) if rules._pools else {}
    violations += check_service(events, requests, task)
    violations += check_delays(events, delays_s, requests, rules)
    violations += check_plugs(events, task)
    if rules.max_inbound:
        violations += check_inbound(plans, fleet, rules)
    for number, itinerary in plans.items():
        vehicle = fleet[number]
        violations += check_driving(itinerary)
        violations += check_load(itinerary, requests, rules)
        violations += check_jobs(itinerary, vehicle, requests, task, places, decisions)
        if vehicle.is_hired:
            violations += check_contract(itinerary, vehicle)
        else:
            violations += check_energy(itinerary, vehicle.charge, task, places)
            if rules.parking == "stations":
                violations += check_parking(itinerary, places, decisions)
    violations.sort(key=lambda violation: violation.time_s)
    if violations:
        plans, events = {}, []
    reward = reward_of(plans, fleet, requests, delays_s, task, places)
    return EpisodeCheck(violations, score_of(events, reward, requests, delays_s, task))
