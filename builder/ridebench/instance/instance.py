"""Loading instances, naming their tasks and episodes, and sending a task to workers."""

import datetime
import operator
import os
import re
import tempfile
from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ridebench.common.columns import Columns, concatenate, select, to_frame
from ridebench.common.errors import InputError, require_within, suggest, track
from ridebench.common.text_table import Overview, Shown
from ridebench.instance.catalogue import locate, read_manifest
from ridebench.instance.episode import SPLITS, Episode
from ridebench.instance.fitted_network import FittedNetwork
from ridebench.instance.manifest import MANIFEST_FILE, Manifest, check_settings, facts
from ridebench.instance.rules import DEFAULT_SETTING, MAX_EPISODES, Rules, Window
from ridebench.instance.sampling import EpisodeSource, pin_of
from ridebench.instance.storage import (
    REMEDY,
    StoredTables,
    empty_table,
    instance_digest,
)
from ridebench.instance.tables import (
    EPISODE_TABLES,
    PIN_TABLES,
    REAL_DAY_TABLES,
    REQUIRED_TABLES,
    TABLES,
)
from ridebench.instance.task import SETTING, Task, split_setting
from ridebench.instance.traffic import TrafficModel
from ridebench.instance.travel import DAY_S, Travel
from ridebench.instance.window import models_within, requests_within

if TYPE_CHECKING:
    import pandas as pd

    from ridebench.common.workers import Workers

_LAST_EPISODE = 2**31 - 1


class Instance(FittedNetwork, Shown):
    """A network, its fitted models, test episodes and named settings, as `load` opens it.

    Tables are read and checked on first use. DataFrames are copies: editing one changes no score.

    Attributes:
        path: The instance's folder.
        id: Its name and version, such as "manhattan-zones-2018-v1".
        digest: A SHA-256 of its tables, and of how its episodes are drawn.
        horizon_s: The length of an episode, in seconds.
        start_s: The clock time at which an episode starts, in seconds after midnight.
        test_episodes: The number of test episodes.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest = read_manifest(path)
        _check_manifest(self._manifest, path / MANIFEST_FILE)
        self._tables: Mapping[str, Columns] = StoredTables(path, self._manifest)
        self._windows: dict[Window, Instance] = {}
        self.id = self._manifest.id
        self.digest = self._manifest.digest
        self.horizon_s = self._manifest.episodes.horizon_s
        self.start_s = self._manifest.episodes.start_s
        self.test_episodes = self._manifest.episodes.test

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and (self.id, self.digest) == (other.id, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def manifest(self) -> dict[str, Any]:
        """The contents of manifest.json."""
        return self._manifest.model_dump(mode="json")

    @property
    def settings(self) -> dict[str, Rules]:
        """The rules of each setting, by name."""
        return {name: setting._rules for name, setting in self._manifest.settings.items()}

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """The requests of all test episodes. If those are pinned, they are all drawn first."""
        return to_frame(self._of_all_tests("requests"))

    @cached_property
    def vehicles(self) -> "pd.DataFrame":
        """The stored vehicles of all test episodes."""
        return to_frame(self._of_all_tests("vehicles"))

    def episode(self, split: str, number: int) -> Episode:
        """Get an episode with all its stored vehicles, before any setting is applied.

        Args:
            split: "train", "validation" or "test". Test episodes are stored, or are drawn and
                checked against their pinned digests. The others are drawn on demand.
            number: The episode's number, from 0. The same number always gives the same episode.

        Returns:
            The episode's requests and vehicles.

        Raises:
            InputError: There is no such split or episode, or it does not have its pinned digest.
        """
        number = self._episode_number(split, number)
        if split == "test":
            requests, vehicles = self._test_tables(number).values()
        else:
            requests = self._source.requests(split, number)
            vehicles = self._source.vehicles(split, number)
        return Episode(split, number, requests, vehicles, None, *self._of_day(self, split, number))

    def task(self, setting: str = DEFAULT_SETTING) -> Task:
        """Choose one of the instance's settings.

        Args:
            setting: A name among `settings`. Changes may follow in brackets, as in a task's own
                `setting`.

        Returns:
            The instance under those rules, which is what a policy is scored on.

        Raises:
            InputError: There is no such setting, or the manifest was edited.
        """
        settings, (setting, changes) = self._manifest.settings, split_setting(setting)
        if setting not in settings:
            raise InputError(f"{self.id} has no setting '{setting}'. {suggest(setting, settings)}")
        stated, scale = settings[setting], self._manifest.episodes.scale
        task = Task(self, stated._rules, scale, setting, disruptions=stated.disruptions)
        if task.digest != self._manifest.tasks.get(setting):
            raise InputError(
                f"{self.path / MANIFEST_FILE}: the setting '{setting}' has changed since the "
                "instance was written. Restore it, and change rules with --set (in Python, "
                "task.replace)."
            )
        return task.replace(**changes) if changes else task

    def _overview(self) -> Overview:
        known = facts(self._manifest)
        rows = [[topic, known[topic][0]] for topic in ("network", "episodes")]
        fleets = (f"{name} ({rules.vehicles:,} vehicles)" for name, rules in self.settings.items())
        rows += [["settings", ", ".join(fleets)], ["digest", self.digest[:12]]]
        return Overview(f"Instance {self.id}", rows, left=2)

    def _episode_number(self, split: str, number: int) -> int:
        _check_split(split)
        last = self.test_episodes - 1 if split == "test" else _LAST_EPISODE
        require_within(f"The {split} episode of {self.id}", operator.index(number), 0, last)
        return operator.index(number)

    def _of_day(
        self, drawn_by: "Instance | Task", split: str, number: int
    ) -> tuple[datetime.date | None, Columns]:
        """An episode's date and own columns, where the instance has them."""
        manifest = self._manifest
        is_dated = manifest.episodes.mode != "model" and manifest.has_dates
        return (
            drawn_by._source.date(split, number) if is_dated else None,
            drawn_by._source.own_columns(split, number) if "own_columns" in manifest.tables else {},
        )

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
    def _traffic_model(self) -> TrafficModel:
        return TrafficModel(self._tables["nodes"]["sector"], self._travel.paths)

    def _require_demand_model(self, purpose: str) -> None:
        manifest = self._manifest
        if manifest.episodes.mode != "model" and "train" not in self._tables["real_days"]["split"]:
            remedy = (
                "Create it from rates, or from requests of which some have the split 'train'."
                if manifest.created
                else "Build it with --set mode=model."
            )
            raise InputError(
                f"{self.id} has no training day, and so no models of demand {purpose}. {remedy}"
            )

    @cached_property
    def _source(self) -> EpisodeSource:
        return EpisodeSource(self._tables, self._travel, self._manifest.episodes)

    def _table(self, name: str) -> Columns:
        return self._tables.get(name) or empty_table(name)

    def _of_all_tests(self, table: str) -> Columns:
        numbers = track(range(self.test_episodes), "Episodes")
        return concatenate([self._test_tables(number)[table] for number in numbers])

    def _test_tables(self, number: int) -> dict[str, Columns]:
        """A test episode's requests, and then its vehicles."""
        if not self._manifest.is_pinned:
            return {name: self._stored(name, number) for name in EPISODE_TABLES}
        source = self._source
        requests, vehicles = source.requests("test", number), source.vehicles("test", number)
        drawn, pinned = pin_of(number, requests, vehicles), self._stored("pins", number)
        if not all(np.array_equal(drawn[column], pinned[column]) for column in drawn):
            raise InputError(
                f"Test episode {number} of {self.id}, as it is drawn here, lacks the digest "
                "that pins.parquet holds, so its scores would compare with no others. Install "
                f"ridebench {self._manifest.written_by}, which wrote the instance, and delete the "
                "folder `paths` of its cache. If that does not help, please report it as a bug."
            )
        return {"requests": requests, "vehicles": vehicles}

    def _stored(self, table: str, number: int) -> Columns:
        columns = self._tables[table]
        first, end = np.searchsorted(columns["episode"], np.array([number, number + 1], np.int32))
        return select(columns, slice(first, end))

    @property
    def _whole(self) -> "Instance":
        """The instance without any window."""
        return self

    @property
    def _share_of_demand(self) -> float:
        """The part of the whole episode's mean demand that this one has."""
        mine, whole = (one._tables["arrivals"]["requests"].sum() for one in (self, self._whole))
        return float(mine / whole)

    def _within(self, window: Window | None) -> "Instance":
        """The instance as a task with that rule has it."""
        whole = self._whole
        if window is not None and window not in whole._windows:
            whole._windows[window] = _WindowOfInstance(whole, window)
        return whole if window is None else whole._windows[window]


class _WindowOfInstance(Instance):
    """An instance whose episodes are a part of another's. Its manifest is that of the whole."""

    def __init__(self, whole: Instance, window: Window) -> None:
        self._of, self._window = whole, window
        self.path, self._manifest = whole.path, whole._manifest
        self.id, self.digest, self.test_episodes = whole.id, whole.digest, whole.test_episodes
        self.horizon_s = window._length_s
        self.start_s = (whole.start_s + window.from_s) % DAY_S

    @property
    def _whole(self) -> Instance:
        return self._of

    @cached_property
    def _tables(self) -> Mapping[str, Columns]:  # type: ignore[override]
        tables = self._whole._tables
        return ChainMap(models_within(self._window, tables), tables)  # type: ignore[arg-type]

    @cached_property
    def _travel(self) -> Travel:
        whole = self._whole._travel
        return Travel(whole.paths, whole.speeds, self.start_s, self._tables.get("local_rides"))

    @cached_property
    def _source(self) -> EpisodeSource:
        whole = self._whole
        return EpisodeSource(whole._tables, whole._travel, self._manifest.episodes, self._window)

    def _test_tables(self, number: int) -> dict[str, Columns]:
        tables = self._whole._test_tables(number)
        return tables | {"requests": requests_within(self._window, tables["requests"])}


InstanceLike = Instance | str | os.PathLike[str]


def load(instance: InstanceLike) -> Instance:
    """Open an instance. Nothing is downloaded, and no code from its files is run.

    Args:
        instance: A published id, such as "manhattan-zones-2018-v1", an instance's folder, or a
            zip of that folder.

    Returns:
        The instance, whose tables are read on first use.

    Raises:
        InputError: There is no such instance, or its manifest is damaged or too new.
    """
    if isinstance(instance, Instance):
        return instance._whole
    if isinstance(instance, Task):
        raise InputError(f"{instance.name} is a task, not an instance. Give its `instance`.")
    if not isinstance(instance, str | os.PathLike):
        raise InputError(f"{instance!r} is not an instance. Give a published id or a folder.")
    return Instance(locate(instance))


def episode_numbers(
    instance: Instance, split: str, episodes: int | Iterable[int] | None
) -> Sequence[int]:
    """A list of a split's episodes in rising order, or the numbers of its first so many."""
    episodes = episodes.tolist() if isinstance(episodes, np.ndarray) else episodes
    if isinstance(episodes, str) or not isinstance(episodes, Iterable):
        return first_episodes(instance, split, episodes)
    numbers = list(episodes)
    for number in numbers:
        if isinstance(number, bool) or not isinstance(number, int | np.integer):
            raise InputError(f"The episodes include {number!r}; give whole numbers, from 0.")
    require_within("The number of episodes", len(numbers), 1, MAX_EPISODES)
    [(most_listed, times)] = Counter(numbers).most_common(1)
    if times > 1:
        raise InputError(f"The episode {most_listed} is listed twice. List each once.")
    return sorted(instance._episode_number(split, number) for number in numbers)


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
    needed = REQUIRED_TABLES | (PIN_TABLES if manifest.is_pinned else EPISODE_TABLES)
    needed |= {} if manifest.episodes.mode == "model" else REAL_DAY_TABLES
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


TaskLike = Task | InstanceLike


def load_tasks(given: TaskLike | Iterable[TaskLike], setting: str | None = None) -> list[Task]:
    """Open one task or several. Those that name no setting take `setting`."""
    tasks: dict[tuple[str, str], Task] = {}
    for one in [given] if is_one_task(given) else given:  # type: ignore[union-attr]
        task = load_task(one, setting)  # type: ignore[arg-type]
        if tasks.setdefault((task.instance.id, task.setting), task) is not task:
            raise InputError(f"The task {task.name} is given twice. Leave one out.")
    if not tasks:
        raise InputError("No task was given. Name one as INSTANCE or INSTANCE:SETTING.")
    return list(tasks.values())


def is_one_task(given: object) -> bool:
    """Whether `given` is a task, and not a list of them."""
    return isinstance(given, Task | Instance | str | os.PathLike)


def load_task(given: TaskLike, setting: str | None) -> Task:
    """Open a task. One that names no setting takes `setting`, or else the default one."""
    task = given if isinstance(given, Task) else _named_task(given, setting)
    if setting not in (None, task.setting):
        raise InputError(
            f"The task is {task.name}, but the setting '{setting}' is given too. Name the "
            "setting once."
        )
    return task


def _named_task(given: InstanceLike, setting: str | None) -> Task:
    # Path.exists would raise for a setting that is longer than a file's name can be.
    if isinstance(given, str | os.PathLike) and not os.access(Path(given).expanduser(), os.F_OK):
        named = re.fullmatch(rf"(?P<instance>.+):(?P<setting>{SETTING})", os.fspath(given))
        if named:
            return load(named["instance"]).task(named["setting"])
    return load(given).task(DEFAULT_SETTING if setting is None else setting)


@dataclass(frozen=True)
class PortableTask:
    """The instance is a folder's path or, where the disk is not shared, its files."""

    instance: Path | dict[str, bytes]
    setting: str
    hidden_seed: int | None

    @classmethod
    def of(cls, task: Task, shares_disk: bool) -> Self:
        """Pack a task."""
        folder = task.instance.path
        names = [MANIFEST_FILE, *(f"{name}.parquet" for name in task.instance._manifest.tables)]
        instance = folder if shares_disk else {n: (folder / n).read_bytes() for n in names}
        return cls(instance, task.setting, task._hidden_seed)

    def open(self, scratch: Path) -> Task:
        """The task, which lasts as long as the folder `scratch`."""
        folder = self.instance
        if isinstance(folder, dict):
            files, folder = folder, scratch / "instance"
            folder.mkdir()
            for name, content in files.items():
                (folder / name).write_bytes(content)
        task = load(folder).task(self.setting)
        return task if self.hidden_seed is None else task._on_hidden_days(self.hidden_seed)


@contextmanager
def opened(task: Task | PortableTask) -> Iterator[Task]:
    """The task, on whichever worker it was sent to."""
    with tempfile.TemporaryDirectory() as scratch:
        yield task if isinstance(task, Task) else task.open(Path(scratch))


def sent_to(workers: "Workers", task: Task) -> Task | PortableTask:
    """What to give those workers for `opened`."""
    return task if workers.is_here else workers.share(PortableTask.of(task, workers.shares_disk))
