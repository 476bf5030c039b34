"""A full check of a stored instance."""

import os
from collections.abc import Iterator

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, track
from ridebench.instance.catalogue import locate
from ridebench.instance.instance import Instance, InstanceLike, load
from ridebench.instance.storage import REMEDY
from ridebench.instance.travel import largest_strong_component


def validate(instance: InstanceLike) -> list[str]:
    """Read all of an instance's files again, and check them against its manifest.

    Test episodes that are pinned and not stored are all drawn, and checked against their digests.

    Args:
        instance: A published id, an instance's folder or an `Instance`.

    Returns:
        A message for each fault. The list is empty if the instance is sound.

    Raises:
        InputError: There is no such instance.
    """
    folder = locate(instance) if isinstance(instance, str | os.PathLike) else load(instance).path
    try:
        reread = Instance(folder)
        problems = [*_table_problems(reread), *_setting_problems(reread)] or [
            f"{folder / name}.parquet: {problem}. {REMEDY}"
            for name, problem in _content_problems(reread)
        ]
        if reread._manifest.is_pinned and not problems:
            # The first that differs raises. One cause usually breaks them all.
            for number in track(range(reread.test_episodes), "Drawing episodes"):
                reread.episode("test", number)
        return list(dict.fromkeys(problems))
    except InputError as error:
        return [str(error)]


def _table_problems(instance: Instance) -> Iterator[str]:
    for name in instance._tables:
        try:
            instance._tables[name]
        except InputError as error:
            yield str(error)


def _setting_problems(instance: Instance) -> Iterator[str]:
    for name in sorted(instance._manifest.tasks.keys() | instance.settings.keys()):
        try:
            instance.task(name)
        except InputError as error:
            yield str(error)


def _content_problems(instance: Instance) -> Iterator[tuple[str, str]]:
    """What a writer other than ridebench could get wrong, digests and all."""
    tables = instance._tables
    nodes, arcs = tables["nodes"]["node"], tables["arcs"]
    if not np.array_equal(nodes, np.arange(len(nodes))):
        yield "nodes", "nodes must run from 0 to n-1, in order"
    if not largest_strong_component(len(nodes), arcs["tail"], arcs["head"]).all():
        yield "arcs", "the network is not strongly connected"
    if not np.array_equal(tables["speeds"]["hour"], np.arange(24)):
        yield "speeds", "hours must run from 0 to 23, in order"
    if "local_rides" in tables and not np.array_equal(tables["local_rides"]["node"], nodes):
        yield "local_rides", "nodes must run from 0 to n-1, in order"
    if fares := tables.get("period_fares"):
        rows = np.lexsort((fares["start_s"], fares["destination"], fares["origin"]))
        if (np.diff(rows) < 0).any():
            yield "period_fares", "rows must be in order of origin, destination and start"
    if not instance._manifest.is_pinned:
        yield from _stored_episode_problems(instance)


def _stored_episode_problems(instance: Instance) -> Iterator[tuple[str, str]]:
    tables, plan = instance._tables, instance._manifest.episodes
    requests, vehicles = tables["requests"], tables["vehicles"]
    order = requests["episode"].astype(np.int64) * plan.horizon_s + requests["time_s"]
    if (requests["time_s"] >= plan.horizon_s).any() or (requests["episode"] >= plan.test).any():
        yield "requests", "a request lies outside the test episodes"
    elif (np.diff(order) < 0).any() or not _counts_up(requests["episode"], requests["request"]):
        yield "requests", "rows must be in order of episode and time, and numbered in that order"
    if "local_rides" not in tables and (requests["origin"] == requests["destination"]).any():
        yield "requests", "a request starts and ends at one node"
    episodes = np.repeat(np.arange(plan.test), plan.vehicles)
    if not np.array_equal(vehicles["episode"], episodes) or not _counts_up(
        episodes, vehicles["vehicle"]
    ):
        yield "vehicles", f"each episode must have vehicles 0 to {plan.vehicles - 1}, in order"


def _counts_up(episode: Array, number: Array) -> bool:
    """Whether `number` runs 0, 1, 2, ... within each episode."""
    return np.array_equal(number, np.arange(len(episode)) - np.searchsorted(episode, episode))
