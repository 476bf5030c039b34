"""Bringing together the policies that met the same episodes, and ranking them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

from ridebench.common.errors import InputError
from ridebench.policies.registry import NAMES
from ridebench.reporting.inputs import Conditions, Entry, ResultsFolder
from ridebench.reporting.labels import shortened
from ridebench.scoring.results import DEMAND, agree, baseline_of, no_interval
from ridebench.scoring.statistics import Estimate, NoInterval, estimate_over_tasks, paired, places
from ridebench.scoring.stored import REMEDY


class Field(NamedTuple):
    """The policies of one leaderboard: on a task, or on the tasks of a suite."""

    tasks: list[Conditions]
    policies: dict[str, list[Entry]]
    """By label, an entry for each task."""
    unloaded: Mapping[str, str] = {}
    """By label, the error of each entry of a board that could not be loaded."""


def merge(sources: list[ResultsFolder]) -> list[Field]:
    """A field for each suite and then for each task. Refuses sources that are not comparable."""
    _refuse_different_episodes(sources)
    _refuse_different_days(sources)
    _refuse_different_limits(sources)
    candidates: dict[tuple[Conditions, ...], list[list[Entry]]] = {}
    for source in sources:
        if len(source.tasks) > 1:
            tasks = sorted(source.tasks, key=lambda task: task.conditions[:3])
            by_name = [{entry.name: entry for entry in task.entries} for task in tasks]
            on_all = [name for name in by_name[0] if all(name in task for task in by_name)]
            suite = candidates.setdefault(tuple(task.conditions for task in tasks), [])
            suite += [[task[name] for task in by_name] for name in on_all]
    for source in sources:
        for task in source.tasks:
            candidates.setdefault((task.conditions,), []).extend([e] for e in task.entries)
    names = folder_names([source.folder for source in sources])
    fields = [
        Field(list(tasks), _labelled(_distinct(policies), names))
        for tasks, policies in candidates.items()
        if policies
    ]
    return [field._replace(unloaded=_unloaded(field, sources, names)) for field in fields]


def _unloaded(
    field: Field, sources: list[ResultsFolder], folders: dict[Path, str]
) -> dict[str, str]:
    found: dict[str, str] = {}
    for source in sources:
        if set(field.tasks) <= {task.conditions for task in source.tasks}:
            for name, error in source.unloaded.items():
                is_taken = name in field.policies or name in found
                found[f"{name} ({folders[source.folder]})" if is_taken else name] = error
    return found


def folder_names(folders: Sequence[Path]) -> dict[Path, str]:
    """As little of the end of each path as tells them apart."""
    parts = {folder: folder.resolve().parts for folder in folders}
    for depth in count(1):
        names = {folder: Path(*path[-depth:]).as_posix() for folder, path in parts.items()}
        if len(set(names.values())) == len(set(parts.values())):
            break
    return names


def _refuse_different_episodes(sources: list[ResultsFolder]) -> None:
    first: dict[str, tuple[ResultsFolder, set[Conditions]]] = {}
    for source in sources:
        for task in source.tasks:
            title = task.conditions.title
            own = {other.conditions for other in source.tasks if other.conditions.title == title}
            earlier, theirs = first.setdefault(title, (source, own))
            if own != theirs:
                one, other = (next(iter(a - b or a)) for a, b in ((theirs, own), (own, theirs)))
                raise InputError(
                    f"{earlier.folder} and {source.folder} met different episodes of {title}: "
                    f"{'; '.join(_differences(one, other))}. Run both in the same way, or write "
                    "a report for each."
                )


def _differences(one: Conditions, other: Conditions) -> Iterator[str]:
    if one.task_digest != other.task_digest:
        yield f"the task digests are {one.task_digest[:12]} and {other.task_digest[:12]}"
    if one.split != other.split:
        yield f"the splits are {one.split} and {other.split}"
    if one.episodes != other.episodes:
        yield f"the numbers of episodes are {one.episodes} and {other.episodes}"
    elif one.numbers != other.numbers:
        yield f"one has the {one.numbers_text}, and the other the {other.numbers_text}"
    if one.secret_sha256 != other.secret_sha256:
        both = one.secret_sha256 and other.secret_sha256
        yield "the secrets differ" if both else "only one was scored with a secret"


def _entries_by_task(sources: list[ResultsFolder]) -> Iterable[list[Entry]]:
    found: dict[Conditions, list[Entry]] = {}
    for source in sources:
        for task in source.tasks:
            found.setdefault(task.conditions, []).extend(task.entries)
    return found.values()


def _refuse_different_days(sources: list[ResultsFolder]) -> None:
    for entries in _entries_by_task(sources):
        for one, other in pairwise(entries):
            if one.shares.days != other.shares.days:
                raise InputError(
                    f"{one.folder} and {other.folder} are not known to have met the same real days "
                    f"of {one.conditions.title}. Name the instance's folder too."
                )


def _refuse_different_limits(sources: list[ResultsFolder]) -> None:
    """The references are the same for all, and run without limits wherever they appear.

    So does another simulator, whose rows are marked as such.
    """
    for entries in _entries_by_task(sources):
        scored = [(entry, entry.limits.model_dump()) for entry in entries if entry.limits]
        for (one, ours), (other, theirs) in pairwise(scored):
            if keys := [key for key in ours if ours[key] != theirs[key]]:
                causes = (f"--{k.replace('_', '-')} is {ours[k]:g} and {theirs[k]:g}" for k in keys)
                raise InputError(
                    f"{one.folder} and {other.folder} were scored under different limits: "
                    f"{'; '.join(causes)}. Score both under the same, or write a report for each."
                )
        for entry in entries if scored else ():
            is_exempt = entry.limits or entry.external or entry.name in NAMES
            if not is_exempt and not any(entry.repeats(other) for other, _ in scored):
                raise InputError(
                    f"{scored[0][0].folder} was scored under limits, but '{entry.name}' in "
                    f"{entry.folder} was not. Run it with `score` under the same limits, or write "
                    "a report for each."
                )


def _distinct(policies: list[list[Entry]]) -> list[list[Entry]]:
    """Each policy once, from a source that has its events, and its limits, if there is one."""
    kept: list[list[Entry]] = []
    for policy in sorted(policies, key=lambda own: (own[0].events is None, own[0].limits is None)):
        for entry, first in zip(policy, policies[0], strict=True):
            _refuse_different_demand(first, entry)
        if not any(all(map(Entry.repeats, policy, other)) for other in kept):
            kept.append(policy)
    return kept


def _refuse_different_demand(one: Entry, other: Entry) -> None:
    for name in DEMAND:
        if not all(map(agree, one.values(name), other.values(name))):
            raise InputError(
                f"'{one.name}' in {one.folder} and '{other.name}' in {other.folder} name the same "
                f"episodes, but differ in the column '{name}'. {REMEDY}"
            )


def _labelled(policies: list[list[Entry]], folders: dict[Path, str]) -> dict[str, list[Entry]]:
    uses = Counter(entries[0].name for entries in policies)
    labelled: dict[str, list[Entry]] = {}
    for entries in policies:
        label = name = entries[0].name
        if uses[name] > 1:
            label = f"{name} ({folders[entries[0].folder]})"
            while label in uses or label in labelled:
                label += "'"
        labelled[label] = entries
    return labelled


class Standing(NamedTuple):
    """A line of a leaderboard."""

    policy: str
    entries: list[Entry]
    rank: int
    tied_with: list[str]
    share: Estimate
    difference: Estimate | None
    """Its share less the baseline's."""
    lead: Estimate | None
    """Its share less that of the policy on the next line."""


class Leaderboard(NamedTuple):
    """A field in order of mean share."""

    field: Field
    baseline: str
    standings: list[Standing]

    @property
    def is_suite(self) -> bool:
        """Whether it spans several tasks."""
        return len(self.field.tasks) > 1

    @property
    def no_interval(self) -> NoInterval | None:
        """Why it has no intervals, and so only ties."""
        return no_interval(*(entry.rows for entry in self.standings[0].entries))

    @property
    def title(self) -> str:
        """What was ranked on."""
        tasks = self.field.tasks
        return f"Suite of {len(tasks)} tasks" if self.is_suite else tasks[0].title

    def short_names(self, length: int = 40) -> dict[str, str]:
        """What its policies are called where there is little room."""
        return shortened((standing.policy for standing in self.standings), length)


def rank(field: Field) -> Leaderboard:
    """Rank a field, as `score` ranks a submission."""
    shares = {name: [entry.shares for entry in own] for name, own in field.policies.items()}
    stated = (name for name, own in field.policies.items() if own[0].is_baseline)
    baseline = baseline_of(list(shares), stated)
    found = places(shares)
    following = dict(pairwise(found))

    def less(name: str, other: str) -> Estimate | None:
        return None if other == name else estimate_over_tasks(paired(shares[name], shares[other]))

    standings = [
        Standing(
            name,
            field.policies[name],
            *place,
            estimate_over_tasks(shares[name]),
            less(name, baseline),
            less(name, following.get(name, name)),
        )
        for name, place in found.items()
    ]
    return Leaderboard(field, baseline, standings)
