"""Dehghan et al.'s two cities, and the choice of their pairs and fleets from the myopic figures."""

import bisect
import tomllib
from functools import cache
from typing import NamedTuple

import numpy as np
from rebuild_instances import INSTANCES, source_files
from reproducing import mean, print_table

PAIRS = (25, 50, 100, 200, 400, 1000, None)
FLEETS = (*range(4, 30), *range(30, 201, 5))


class City(NamedTuple):
    """`myopic` has the percentage that the paper's myopic policy serves, by setting."""

    instance: str
    requests: int
    myopic: dict[str, float]


# The paper's 7,333 and 3,035 requests are totals of 20 days.
NEW_YORK = City(
    "midtown-pairs-2016-v1", 367, {"paper-60s": 18.6, "paper": 44.4, "paper-120s": 57.0}
)
CHICAGO = City("chicago-grid-2022-v1", 152, {"paper-60s": 28.6, "paper": 39.5, "paper-100s": 51.7})


def has_data(study):
    if study.data is None:
        print("This needs the source files that instances/sources.toml names. Give --data.\n")
    return study.data is not None


def variant(study, city, pairs, **network):
    """The published recipe with the paper's volume, so many pairs, and other network keys."""
    recipe = city.instance.rpartition("-v")[0]
    overrides = {"busiest_pairs": pairs, "requests": city.requests}
    overrides |= {f"network.{key}": value for key, value in network.items()}
    name = "-".join(map(str, [recipe, pairs or "all", *network.values()]))
    return study.built(name, recipe, overrides=overrides, **_files(city.instance, study.data))


@cache
def _files(instance, data):
    sources = tomllib.loads((INSTANCES / "sources.toml").read_text(encoding="utf-8"))
    return source_files(sources[instance], data)


class Match(NamedTuple):
    """What `myopic` serves on validation days at the three limits, and its errors in points."""

    vehicles: int
    served: list
    errors: np.ndarray

    @property
    def error(self):
        """The root mean square."""
        return np.mean(self.errors**2) ** 0.5


def matched_fleet(study, city, instance):
    """The better of the two fleets between which the errors' sum changes its sign."""

    def match(vehicles):
        tasks = (instance.task(setting).replace(vehicles=vehicles) for setting in city.myopic)
        runs = (study.played(task, "myopic", study.size(60, 2), "validation") for task in tasks)
        served = [100 * run.service_rate for run in runs]
        return Match(vehicles, served, np.mean(served, axis=1) - list(city.myopic.values()))

    fleets = study.size(FLEETS, FLEETS[20:22])
    above = bisect.bisect(fleets, 0, key=lambda vehicles: match(vehicles).errors.sum())
    return min(map(match, fleets[max(above - 1, 0) : above + 1]), key=lambda one: one.error)


def matches(study, city):
    """By the number of pairs. The one with the least error is chosen."""
    return {
        pairs: matched_fleet(study, city, variant(study, city, pairs))
        for pairs in study.size(PAIRS, [50])
    }


def choice(study):
    """What `myopic` serves on validation days with each number of pairs."""
    for city in (NEW_YORK, CHICAGO) if has_data(study) else ():
        rows = [
            [pairs or "all", one.vehicles, *map(mean, one.served), f"{one.error:.1f}"]
            for pairs, one in matches(study, city).items()
        ]
        header = [f"Pairs of {city.instance}", "Vehicles", *city.myopic, "Error"]
        print_table(header, [["the paper", "", *city.myopic.values(), ""], *rows])
