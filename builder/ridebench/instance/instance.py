"""Instances and their tasks, as users load them."""

import operator
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Columns, select, to_frame
from ridebench.common.errors import InputError, require_within, suggest
from ridebench.instance.catalogue import locate, read_manifest
from ridebench.instance.centres import relocation_targets
from ridebench.instance.digest import instance_digest, task_digest
from ridebench.instance.drawing import EpisodeSource
from ridebench.instance.episode import SPLITS, Episode, apply_setting
from ridebench.instance.limits import MAX_EPISODES
from ridebench.instance.manifest import MANIFEST_FILE, EpisodePlan, Manifest
from ridebench.instance.rules import DEFAULT_SETTING, Rules
from ridebench.instance.setting_needs import check_settings
from ridebench.instance.stations import stations_under
from ridebench.instance.table_files import REMEDY, StoredTables, empty_table
from ridebench.instance.tables import FITTED_TABLES, REAL_DAY_TABLES, REQUIRED_TABLES, TABLES
from ridebench.instance.travel import Travel

if TYPE_CHECKING:
    import pandas as pd

_LAST_EPISODE = 2**31 - 1


class Instance:
    """A network, fitted models, stored test episodes and named settings.

    Tables are read and checked on first use. DataFrames are copies: editing one changes no score.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest = read_manifest(path)
        _check_manifest(self._manifest, path / MANIFEST_FILE)
        self._tables = StoredTables(path, self._manifest)
        self.id = self._manifest.id
        self.digest = self._manifest.digest
        self.horizon_s = self._manifest.episodes.horizon_s
        self.start_s = self._manifest.episodes.start_s
        """The clock time at which an episode starts."""
        self.test_episodes = self._manifest.episodes.test

    def __repr__(self) -> str:
        return f"<Instance {self.id} {self.digest[:12]}>"

    @property
    def manifest(self) -> dict[str, Any]:
        """The contents of manifest.json."""
        return self._manifest.model_dump(mode="json")

    @property
    def settings(self) -> dict[str, Rules]:
        """The rules of each setting, by name."""
        return dict(self._manifest.settings)

    @cached_property
    def nodes(self) -> "pd.DataFrame":
        """The network's nodes."""
        return to_frame(self._tables["nodes"])

    @cached_property
    def arcs(self) -> "pd.DataFrame":
        """The network's directed arcs."""
        return to_frame(self._tables["arcs"])

    @cached_property
    def stations(self) -> "pd.DataFrame":
        """The charging stations, of which most networks have none."""
        return to_frame(self._table("stations"))

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """The requests of all test episodes."""
        return to_frame(self._tables["requests"])

    @cached_property
    def vehicles(self) -> "pd.DataFrame":
        """The stored vehicles of all test episodes."""
        return to_frame(self._tables["vehicles"])

    @cached_property
    def models(self) -> dict[str, "pd.DataFrame"]:
        """The fitted tables, by name."""
        return {name: to_frame(self._table(name)) for name in FITTED_TABLES}

    def travel_seconds(
        self, origin: ArrayLike, destination: ArrayLike, at_s: ArrayLike = 0, *, empty: bool = False
    ) -> Any:
        """Whole seconds of a ride between nodes. Takes scalars or arrays.

        It leaves at `at_s`, which counts from the episode's start, not from midnight.
        A ride within a region takes time. With `empty` there is no rider, and that leg takes none.
        """
        return self._travel.seconds(origin, destination, at_s, empty=empty)

    def travel_meters(
        self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = False
    ) -> Any:
        """Whole metres of that ride."""
        return self._travel.meters(origin, destination, empty=empty)

    def episode(self, split: str, number: int) -> Episode:
        """An episode of "train", "validation" or "test", before any setting is applied."""
        _check_split(split)
        number = operator.index(number)
        last = self.test_episodes - 1 if split == "test" else _LAST_EPISODE
        require_within(f"The {split} episode of {self.id}", number, 0, last)
        if split == "test":
            requests, vehicles = self._stored("requests", number), self._stored("vehicles", number)
        else:
            requests = self._source.requests(split, number)
            vehicles = self._source.vehicles(split, number)
        return Episode(split, number, requests, vehicles)

    def task(self, setting: str = DEFAULT_SETTING) -> "Task":
        """The instance under one of its settings."""
        settings = self._manifest.settings
        if setting not in settings:
            raise InputError(f"{self.id} has no setting '{setting}'. {suggest(setting, settings)}")
        task = Task(self, setting, settings[setting])
        if task.digest != self._manifest.tasks.get(setting):
            raise InputError(
                f"{self.path / MANIFEST_FILE}: the setting '{setting}' has changed since the "
                "instance was written. Restore it, and give other rules to `build --set` or "
                "another fleet to `generate --vehicles`."
            )
        return task

    def _real_day(self, split: str, number: int) -> int | None:
        """The real day that an episode replays or resamples; None if the models draw it.

        It is the date on which the episode starts, in days since 1970. An episode of real trips
        lasts at most 24 hours, so two with different values share no trip, even past midnight.
        """
        if self._manifest.episodes.mode == "model":
            return None
        return self._source.real_day(split, operator.index(number))

    @cached_property
    def _travel(self) -> Travel:
        return Travel.from_tables(self._tables, self._manifest.episodes.start_s)

    @cached_property
    def _source(self) -> EpisodeSource:
        return EpisodeSource(self._tables, self._travel, self._manifest.episodes)

    def _table(self, name: str) -> Columns:
        return self._tables.get(name) or empty_table(name)

    def _stored(self, table: str, number: int) -> Columns:
        columns = self._tables[table]
        first, end = np.searchsorted(columns["episode"], np.array([number, number + 1], np.int32))
        return select(columns, slice(first, end))


@dataclass(frozen=True)
class Task:
    """An instance with one setting: what a policy is scored on."""

    instance: Instance
    setting: str
    rules: Rules

    @property
    def digest(self) -> str:
        """Identifies the tables and the rules, and so the scores."""
        return task_digest(self.instance.digest, self.rules)

    def episode(self, split: str, number: int) -> Episode:
        """An episode with the setting's fleet, and the requests that count."""
        return apply_setting(
            self.instance.episode(split, number), self.rules, self.instance._travel, self._plan
        )

    @cached_property
    def _plan(self) -> EpisodePlan:
        return self.instance._manifest.episodes

    @cached_property
    def _stations(self) -> Columns:
        return stations_under(self.rules, self.instance._tables)

    @cached_property
    def _targets(self) -> Columns:
        tables, paths = self.instance._tables, self.instance._travel.paths
        return relocation_targets(self.rules, tables, paths, self._stations["node"])


InstanceLike = Instance | str | os.PathLike[str]


def load(instance: InstanceLike) -> Instance:
    """Open an instance by its published id or its folder."""
    if isinstance(instance, Instance):
        return instance
    if not isinstance(instance, str | os.PathLike):
        raise InputError(f"{instance!r} is not an instance. Give a published id or a folder.")
    return Instance(locate(instance))


def first_episodes(instance: Instance, split: str, count: int | None) -> range:
    """The numbers of a split's first episodes; by default as many as the test split has."""
    _check_split(split)
    if count is None:
        return range(instance.test_episodes)
    if not isinstance(count, int | np.integer):
        raise InputError(f"The number of episodes is {count!r}; give a whole number.")
    if split == "test" and count > instance.test_episodes:
        raise InputError(
            f"{instance.id} stores {instance.test_episodes} test episodes, not {count}. Ask for "
            "fewer, or make more with `ridebench generate --episodes`."
        )
    require_within("The number of episodes", count, 1, MAX_EPISODES)
    return range(count)


def _check_split(split: str) -> None:
    if split not in SPLITS:
        raise InputError(f"There is no split '{split}'. {suggest(str(split), SPLITS)}")


def _check_manifest(manifest: Manifest, path: Path) -> None:
    needed = REQUIRED_TABLES | ({} if manifest.episodes.mode == "model" else REAL_DAY_TABLES)
    if not needed.keys() <= manifest.tables.keys() <= TABLES.keys():
        raise InputError(f"{path} must list the tables {', '.join(needed)}. {REMEDY}")
    if instance_digest(manifest.tables, manifest.episodes) != manifest.digest:
        raise InputError(
            f"{path} has changed: its digest does not match its 'tables' and 'episodes'. {REMEDY}"
        )
    rows = {name: entry.rows for name, entry in manifest.tables.items()}
    check_settings(manifest.settings, manifest.episodes, rows)
    for name, rules in manifest.settings.items():
        if rules.vehicles > manifest.episodes.vehicles:
            raise InputError(
                f"{path}: the setting '{name}' has {rules.vehicles} vehicles, but only "
                f"{manifest.episodes.vehicles} are stored. Use `ridebench generate --vehicles`."
            )
