"""A task: an instance with its rules, demand and disruptions, as a value that can be changed."""

import dataclasses
import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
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
from ridebench.instance.disruptions import (
    Disruption,
    Disruptions,
    check_disruptions,
    factors_at,
    striking,
    surge_arrivals,
)
from ridebench.instance.episode import (
    Episode,
    requests_under,
    vehicles_under,
    with_shown_ids,
    with_surge,
)
from ridebench.instance.facilities import opening_weights, relocation_targets, stations_under
from ridebench.instance.manifest import (
    EpisodePlan,
    Scale,
    check_settings,
    requests_an_episode,
    rules_text,
)
from ridebench.instance.rules import Rules, check_size, draw_riders
from ridebench.instance.sampling import DemandModel, EpisodeSource, rescaled_days
from ridebench.instance.storage import conform, task_digest
from ridebench.instance.streams import Choice, Stream
from ridebench.instance.traffic import Traffic
from ridebench.instance.window import check_demand

if TYPE_CHECKING:
    from ridebench.instance.instance import Instance

SETTING: Final = r"(?P<base>[^\[\]/\\:]+)(?:\[(?P<changes>.+)\])?"
"""A setting's name, and in brackets what was changed in it."""


class _Days(Document):
    """What a task has beside its rules."""

    scale: Scale = 1
    disruptions: Disruptions


@dataclass(frozen=True, repr=False)
class Task(Shown):
    """An instance under one set of rules: what a policy is scored on.

    Get one from `Instance.task`, and change it with `replace`. Tasks with the same instance,
    rules, scale and disruptions are equal.

    Attributes:
        instance: The network, models and episodes. Under the rule `window`, their times are those
            of the window.
        rules: The rules, with an attribute for each, such as `rules.vehicles`.
        scale: The demand, as a share of the real demand.
        disruptions: What can go wrong on each day. No policy is told.
    """

    instance: "Instance"
    rules: Rules
    scale: float
    _base: str = field(compare=False)
    _hidden_seed: int | None = None
    disruptions: tuple[Disruption, ...] = ()

    def __post_init__(self) -> None:
        # All that reads the task then sees the window as if it were the instance's whole episode.
        object.__setattr__(self, "instance", self.instance._within(self.rules.window))

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the instance, rules, scale and disruptions, which fix the scores."""
        scale = {"scale": self.scale} if "scale" in self.changes else {}
        return task_digest(self.instance.digest, self.rules, self.disruptions, **scale)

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
        values = sorted(dotted(self._values()))
        return {key: value for key, value in values if value != stored.get(key, ...)}

    def replace(self, /, **changes: Any) -> "Task":
        """Make a task with other rules, another fleet or another demand. Nothing is written.

        The days stay the same unless the scale changes, and a larger fleet adds vehicles to the
        smaller one's. Each change stands alone: a larger scale does not grow the fleet.

        Args:
            **changes: New values of any rules, of `scale` and of `disruptions`. A table such as
                `hires` keeps the keys that are not given.

        Returns:
            The new task, which has a digest of its own.

        Raises:
            InputError: A rule does not exist, a value is out of range, or the rules conflict.
        """
        values = self._values()
        del values["scale"]  # A stated number of requests may have put it above the limit.
        for key, value in changes.items():
            check_changeable(key)
            set_key(values, key, merged(values.get(key), plain(value)))
        origin = f"{self.name} with {', '.join(changes)} changed"
        days = _Days.parse({k: values.pop(k) for k in _Days.model_fields if k in values}, origin)
        rules = Rules.parse(values, origin)
        scale = float(days.scale) if "scale" in changes else self.scale
        task = dataclasses.replace(self, rules=rules, scale=scale, disruptions=days.disruptions)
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
            date, own = stored.date, stored._own
        else:
            requests = self._source.requests(split, number)
            vehicles = self._source.vehicles(split, number)
            date, own = instance._of_day(self, split, number)
        if self.rules.vehicles > (count := row_count(vehicles)):
            more = self._source.vehicles(split, number, self.rules.vehicles)
            vehicles = concatenate([vehicles, select(more, slice(count, None))])
        if self.rules.initial_place:
            vehicles = vehicles | {"node": self._starts(split, number, row_count(vehicles))}
        rules, travel, labels = self.rules, instance._travel, (self._plan.seed, split, number)
        requests = requests | draw_riders(rules, requests["time_s"], *labels)
        if is_disrupted := any(each.demand != 1 for each in self.disruptions):
            requests = self._disrupted(requests, split, number)
        if is_disrupted or rules.bookings:
            requests = with_shown_ids(requests)
        requests = requests_under(rules, requests, travel)
        vehicles = vehicles_under(rules, vehicles, travel.paths.nodes, instance.horizon_s, *labels)
        return Episode(split, number, requests, vehicles, self._traffic(split, number), date, own)

    def _starts(self, split: str, number: int, count: int) -> Array:
        """Nodes that are spread as the first pickups are. More vehicles extend them."""
        stream = Stream(self._plan.seed, split, number, "starts")
        nodes = Choice(opening_weights(self._tables)).draw(stream, np.zeros(count, np.int64))
        return nodes.astype(np.int32)

    def _striking(self, split: str, number: int) -> tuple[Disruption, ...]:
        return striking(self.disruptions, self._plan.seed, split, number)

    def _disrupted(self, requests: Columns, split: str, number: int) -> Columns:
        """Without those that a lull takes away, and with those of a surge. Bookings stand."""
        count, labels = row_count(requests), (self._plan.seed, split, number)
        sector = self._tables["nodes"]["sector"][requests["origin"]]
        time_s, horizon_s = requests["time_s"], self.instance.horizon_s
        factors = factors_at(self._striking(split, number), "demand", time_s, sector, horizon_s)
        stays = Stream(*labels, "lull").uniform(count) < factors
        requests = select(requests, stays | (requests.get("booked_s", time_s) < time_s))
        if (surge := self._surge_requests(split, number, count)) is None:
            return requests
        surge |= draw_riders(self.rules, surge["time_s"], *labels, "surge")
        return with_surge(requests, surge)

    def _surge_requests(self, split: str, number: int, first_id: int) -> Columns | None:
        """The requests that the episode's disruptions add, if they add any demand."""
        disruptions = self._striking(split, number)
        surge = self._surge if disruptions == self.disruptions else self._surge_of(disruptions)
        if surge is None:
            return None
        stream = Stream(self._plan.seed, split, number, "surge")
        count = stream.poisson(surge.mean_requests * self.scale)
        keys = {"episode": np.full(count, number), "request": first_id + np.arange(count)}
        return conform("requests", keys | surge.draw(stream, count))

    def _traffic(self, split: str, number: int) -> Traffic | None:
        """An episode's traffic, unless every drive takes its planned time."""
        noise, labels = self.rules.traffic_noise, (self._plan.seed, split, number)
        if not noise and all(each.speed == 1 for each in self.disruptions):
            return None
        model, horizon_s = self.instance._traffic_model, self.instance.horizon_s
        return model.draw(noise, self._striking(split, number), horizon_s, *labels)

    def _values(self) -> dict[str, Any]:
        days = {"scale": self.scale, "disruptions": [each._stated() for each in self.disruptions]}
        return self.rules.model_dump(mode="json") | days

    def __deepcopy__(self, memo: object) -> "Task":
        return self  # it never changes, and holds its instance's tables

    def _overview(self) -> Overview:
        manifest = self.instance._manifest
        share = self.instance._share_of_demand * self.scale / manifest.episodes.scale
        requests = round(requests_an_episode(manifest) * share)
        size = f"{self.instance.horizon_s / 3600:g} h with about {requests:,} requests"
        rows = [
            ["episodes", f"{size} (scale {self.scale:g})"],
            ["rules", rules_text(self.rules)],
            *(["disruption", overrides_text(each._stated())] for each in self.disruptions),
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
        if self.rules.window:
            check_demand(self.rules.window, self.instance._whole._tables["arrivals"])
        requests = manifest.mean_requests
        if self.disruptions:
            sectors = self.instance._tables["nodes"]["sector"].max() + 1
            check_disruptions(self.disruptions, self.instance.horizon_s, sectors)
            requests += self._surge.mean_requests if self._surge else 0
        remedy = "Lower the scale" + " or the surge" * bool(self.disruptions)
        check_size(requests * self.scale, self.rules.fleet_size, 1, f"{remedy}.")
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
        return self._at_scale(self.instance._tables)

    def _at_scale(self, tables: Mapping[str, Columns]) -> Mapping[str, Columns]:
        stored = self.instance._manifest.episodes
        if stored.mode == "model" or self.scale == stored.scale:
            return tables
        return ChainMap({"real_days": rescaled_days(tables, stored.scale, self.scale)}, tables)  # type: ignore[arg-type]

    @cached_property
    def _source(self) -> EpisodeSource:
        whole = self.instance._whole
        tables = self._at_scale(whole._tables)
        return EpisodeSource(tables, whole._travel, self._plan, self.rules.window)

    @cached_property
    def _surge(self) -> DemandModel | None:
        """The demand that the disruptions add if all of them strike."""
        return self._surge_of(self.disruptions)

    def _surge_of(self, disruptions: tuple[Disruption, ...]) -> DemandModel | None:
        if all(each.demand <= 1 for each in disruptions):
            return None
        instance = self.instance
        instance._require_demand_model("to draw a surge from")
        arrivals = surge_arrivals(disruptions, instance._tables, instance.horizon_s)
        tables = ChainMap({"arrivals": arrivals}, instance._tables)  # type: ignore[arg-type]
        return DemandModel(tables, instance._travel) if row_count(arrivals) else None

    @cached_property
    def _stations(self) -> Columns:
        return stations_under(self.rules, self.instance._tables)

    @cached_property
    def _targets(self) -> Columns:
        tables, paths = self.instance._tables, self.instance._travel.paths
        return relocation_targets(self.rules, tables, paths, self._stations["node"])


def check_changeable(key: object) -> None:
    """Refuse a key that `replace` does not take."""
    name, names = str(key).partition(".")[0], [*Rules.model_fields, *_Days.model_fields]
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
