"""Giving the entries of hidden days their events back, by playing them again with the secret."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ridebench.common.errors import InputError, log, printable
from ridebench.reporting.inputs import Entry, ResultsFolder, StatedTask
from ridebench.reporting.operations import REQUESTS_PLAYED, episodes_within
from ridebench.scoring.contest import Secret
from ridebench.scoring.isolation.sandbox import Sandbox
from ridebench.scoring.repeat import PlayedAgain, first_days_again

_Path = str | os.PathLike[str]


class Disclosure(NamedTuple):
    """A secret, and what the entries may have. No source widens that."""

    secret: Secret
    allow: _Path | Iterable[_Path]
    env: str | Iterable[str]
    trust: bool
    scratch: Path
    """Holds the events for as long as the report is being written."""

    def opens(self, task: StatedTask) -> bool:
        """Whether the task's days were drawn from this secret."""
        return task.conditions.secret_sha256 == self.secret.sha256


def with_events(sources: list[ResultsFolder], disclosure: Disclosure) -> list[ResultsFolder]:
    """The sources, in which each entry that repeats its first hidden days has their events."""
    _refuse_another_secret(sources, disclosure)
    secret, allow, env, trust, scratch = disclosure
    barred = [secret.path, scratch.resolve(), *(source.folder.resolve() for source in sources)]
    sandbox = Sandbox.of(allow, env, barred)
    requests = REQUESTS_PLAYED // len({t.conditions for one in sources for t in one.tasks})
    found, outcomes = [], []
    for source in sources:
        known = [task for task in source.tasks if task.instance and disclosure.opens(task)]
        counts = {t.conditions.task_digest: episodes_within(t.entries[0], requests) for t in known}
        if not counts:
            found.append(source)
            continue
        instances = [task.instance for task in known if task.instance]
        played = first_days_again(source.folder, instances, counts, secret, sandbox, trust, scratch)
        outcomes += [(name, one) for (_, name), one in played.items()]
        tasks = [
            task._replace(entries=[_with_its_events(one, played, counts) for one in task.entries])
            for task in source.tasks
        ]
        found.append(source._replace(tasks=tasks))
    _tell_of_those_left_out(outcomes)
    return found


def _with_its_events(
    entry: Entry, played: dict[tuple[str, str], PlayedAgain], counts: dict[str, int]
) -> Entry:
    digest = entry.conditions.task_digest
    if (own := played.get((digest, entry.name))) is None:
        return entry
    if own.events is None:
        return replace(entry, why_no_events=own.why_not)
    return replace(entry, events=own.events, played_again=counts[digest])


def _refuse_another_secret(sources: list[ResultsFolder], disclosure: Disclosure) -> None:
    hashes = {task.conditions.secret_sha256 for source in sources for task in source.tasks}
    secret, others = disclosure.secret, sorted(filter(None, hashes))
    if not others:
        raise InputError("No source was scored on hidden days. Leave out --secret-file.")
    if secret.sha256 not in others:
        raise InputError(
            f"The days were drawn from a secret whose SHA-256 is {' or '.join(others)}, but that "
            f"of {secret.path.name} is {secret.sha256}. Every byte counts, even a final newline."
        )


def _tell_of_those_left_out(outcomes: list[tuple[str, PlayedAgain]]) -> None:
    reasons = {
        printable(f"{name}: {one.why_not}"): None for name, one in outcomes if not one.events
    }
    if outcomes and not any(one.events for _, one in outcomes):
        raise InputError("No entry could be played again.\n" + "\n".join(reasons))
    for reason in reasons:
        log.warning("%s It is left out of the comparison.", reason)
