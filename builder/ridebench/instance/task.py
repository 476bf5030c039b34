"""A task: an instance, its rules and its demand, as a value that can be changed."""

import dataclasses
import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from ridebench.common.columns import Columns, concatenate, row_count, select
from ridebench.common.documents import Document
from ridebench.common.errors import InputError, suggest
from ridebench.common.overrides import (
    dotted,
    merged,
    overrides_text,
    parse_override,
    set_key,
    split_list,
)
from ridebench.common.text_table import Overview, Shown
from ridebench.instance.episode import Episode, apply_setting
from ridebench.instance.facilities import relocation_targets, stations_under
from ridebench.instance.manifest import (
    EpisodePlan,
    Scale,
    check_settings,
    requests_an_episode,
    rules_text,
)
from ridebench.instance.rules import Rules, check_size
from ridebench.instance.sampling import EpisodeSource, rescaled_days
from ridebench.instance.storage import task_digest

if TYPE_CHECKING:
    from ridebench.instance.instance import Instance

SETTING: Final = r"(?P<base>[^\[\]/\\:]+)(?:\[(?P<changes>.+)\])?"
"""A setting's name, and in brackets what was changed in it."""


class _Demand(Document):
    scale: Scale


@dataclass(frozen=True, repr=False)
class Task(Shown):
    """An instance under one set of rules: what a policy is scored on.

    Get one from `Instance.task`, and change it with `replace`. Tasks with the same instance,
    rules and scale are equal.

    Attributes:
        instance: The network, models and episodes.
        rules: The rules, with an attribute for each, such as `rules.vehicles`.
        scale: The demand, as a share of the real demand.
    """

    instance: "Instance"
    rules: Rules
    scale: float
    _base: str = field(compare=False)
    _hidden_seed: int | None = None

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the instance, the rules and the scale, which together fix the scores."""
        return task_digest(self.instance.digest, self.rules, self.changes.get("scale"))

    @cached_property
    def setting(self) -> str:
        """The setting's name, with any changes in brackets, as in "default[vehicles=60]"."""
        return f"{self._base}[{overrides_text(self.changes)}]" if self.changes else self._base

    @property
    def name(self) -> str:
        """INSTANCE:SETTING. For a published instance, all that takes a task takes this too."""
        return f"{self.instance.id}:{self.setting}"

    @property
    def changes(self) -> dict[str, Any]:
        """What differs from the instance's own setting, by the name that `replace` takes."""
        manifest = self.instance._manifest
        stored = dict(dotted(manifest.settings[self._base].model_dump(mode="json")))
        stored["scale"] = manifest.episodes.scale
        values = [*dotted(self.rules.model_dump(mode="json")), ("scale", self.scale)]
        return {key: value for key, value in sorted(values) if value != stored.get(key, ...)}

    def replace(self, /, **changes: Any) -> "Task":
        """Make a task with other rules, another fleet or another demand. Nothing is written.

        The days stay the same unless the scale changes, and a larger fleet adds vehicles to the
        smaller one's. Each change stands alone: a larger scale does not grow the fleet.

        Args:
            **changes: New values of any rules, and of `scale`. A table such as `hires` keeps
                the keys that are not given.

        Returns:
            The new task, which has a digest of its own.

        Raises:
            InputError: A rule does not exist, a value is out of range, or the rules conflict.
        """
        values = self.rules.model_dump(mode="json") | {"scale": self.scale}
        for key, value in changes.items():
            check_changeable(key)
            set_key(values, key, merged(values.get(key), plain(value)))
        origin = f"{self.name} with {', '.join(changes)} changed"
        scale = _Demand.parse({"scale": values.pop("scale")}, origin).scale
        task = dataclasses.replace(self, rules=Rules.parse(values, origin), scale=float(scale))
        task._check()
        return task

    def episode(self, split: str, number: int) -> Episode:
        """Get an episode as a policy meets it, with this task's fleet, requests and fares.

        Args:
            split: "train", "validation" or "test".
            number: The episode's number, from 0.

        Returns:
            The requests and vehicles that take part.

        Raises:
            InputError: There is no such split or episode.
        """
        instance = self.instance
        number = instance._episode_number(split, number)
        if self._plan == instance._manifest.episodes:
            stored = instance.episode(split, number)
            requests, vehicles = stored._requests, stored._vehicles
        else:
            requests = self._source.requests(split, number)
            vehicles = self._source.vehicles(split, number)
        if self.rules.vehicles > (count := row_count(vehicles)):
            more = self._source.vehicles(split, number, self.rules.vehicles)
            vehicles = concatenate([vehicles, select(more, slice(count, None))])
        episode = Episode(split, number, requests, vehicles)
        return apply_setting(episode, self.rules, instance._travel, self._plan)

    def __deepcopy__(self, memo: object) -> "Task":
        return self  # it never changes, and holds its instance's tables

    def _overview(self) -> Overview:
        manifest = self.instance._manifest
        requests = round(requests_an_episode(manifest) * self.scale / manifest.episodes.scale)
        size = f"{self.instance.horizon_s / 3600:g} h with about {requests:,} requests"
        rows = [
            ["episodes", f"{size} (scale {self.scale:g})"],
            ["rules", rules_text(self.rules)],
            ["digest", self.digest[:12]],
        ]
        return Overview(f"Task {self.name}", rows, left=2)

    def _on_hidden_days(self, seed: int) -> "Task":
        """The task with all its episodes drawn from another seed."""
        if self._plan.mode != "model":
            raise InputError(
                f"{self.instance.id} replays or resamples real days, which no secret can hide. "
                "Score on an instance that `ridebench generate` draws from it."
            )
        return dataclasses.replace(self, _hidden_seed=seed)

    def _check(self) -> None:
        manifest = self.instance._manifest
        rows = {name: entry.rows for name, entry in manifest.tables.items()}
        check_settings({self.setting: self.rules}, self._plan, rows)
        check_size(manifest.mean_requests * self.scale, self.rules.fleet_size, 1)
        self._tables  # noqa: B018  (refuses more trips than the real days have)

    @property
    def _identity(self) -> dict[str, Any]:
        """The keys by which every result names its task."""
        instance = {"instance": self.instance.id, "digest": self.instance.digest}
        return instance | {"setting": self.setting, "task_digest": self.digest}

    @property
    def _folder_name(self) -> str:
        """The setting, as the name of a folder."""
        return f"{self._base}-{self.digest[:12]}" if self.changes else self._base

    @cached_property
    def _plan(self) -> EpisodePlan:
        manifest = self.instance._manifest
        plan = manifest.episodes.at_scale(self.scale, manifest.mean_requests)
        is_hidden = self._hidden_seed is not None
        return plan.model_copy(update={"seed": self._hidden_seed}) if is_hidden else plan

    @cached_property
    def _tables(self) -> Mapping[str, Columns]:
        tables, stored = self.instance._tables, self.instance._manifest.episodes
        if stored.mode == "model" or self.scale == stored.scale:
            return tables
        return ChainMap({"real_days": rescaled_days(tables, stored.scale, self.scale)}, tables)  # type: ignore[arg-type]

    @cached_property
    def _source(self) -> EpisodeSource:
        return EpisodeSource(self._tables, self.instance._travel, self._plan)

    @cached_property
    def _stations(self) -> Columns:
        return stations_under(self.rules, self.instance._tables)

    @cached_property
    def _targets(self) -> Columns:
        tables, paths = self.instance._tables, self.instance._travel.paths
        return relocation_targets(self.rules, tables, paths, self._stations["node"])


def check_changeable(key: object) -> None:
    """Refuse a key that is not `scale`, a rule, or a dotted key within a rule."""
    name, names = str(key).partition(".")[0], [*Rules.model_fields, "scale"]
    if name not in names:
        raise InputError(f"There is no rule '{name}'. {suggest(name, names)}")


def split_setting(setting: str) -> tuple[str, dict[str, Any]]:
    """A setting's own name, and the changes in its brackets."""
    parts = re.fullmatch(SETTING, setting)
    if parts is None or not parts["changes"]:
        return setting, {}
    return parts["base"], dict(map(parse_override, split_list(parts["changes"])))


def plain(value: Any) -> Any:
    """A copy of a rule's value in Python's own types, with whole numbers as integers."""
    if isinstance(value, Document):
        return value.model_dump(mode="json")
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value
