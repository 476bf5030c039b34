"""Policies under their labels, and where each of them runs."""

import hashlib
import pickle
import secrets
import sys
import tempfile
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from ridebench.common.errors import InputError, PolicyError
from ridebench.common.hashing import file_sha256
from ridebench.common.progress import log
from ridebench.engine.briefing import PublicTask
from ridebench.engine.policy import Policy
from ridebench.instance.instance import Task
from ridebench.policies.loading import (
    BUILT_IN,
    FORMS,
    NAMES,
    PolicyLike,
    is_built_in,
    load_policy,
    name_of,
    suited_to,
    weights_of,
)
from ridebench.scoring.submissions.code_files import files_of, is_command, words_of
from ridebench.scoring.submissions.limits import TRUSTED, Confinement, Limits
from ridebench.scoring.submissions.program import Program
from ridebench.scoring.submissions.remote import Remote


@dataclass(frozen=True)
class Entrant:
    """A policy for one task."""

    label: str
    source: PolicyLike
    """As the user gave it."""
    policy: Policy | None
    """Loaded here, unless only its own process loads it."""
    limits: Limits | None = None
    """With these, it runs in a process of its own."""
    confinement: Confinement = TRUSTED

    def program(self, shares_disk: bool) -> Program:
        """What another process runs. Built-in ones go as objects, with their weights."""
        source = self.policy if is_built_in(self.source) and self.policy else self.source
        return Program.of(source, shares_disk)

    def files(self, task: Task) -> dict[str, str]:
        """The SHA-256 of its weights, or of the known files of its code."""
        if is_built_in(self.source):
            weights = weights_of(self.source, task)
            return {f"{task.instance.id}:{task.setting}": file_sha256(weights)} if weights else {}
        return {str(file): file_sha256(file) for file in files_of(self.source)}

    def fingerprint(self, files: dict[str, str]) -> str:
        """Differs whenever the policy is known to. One that cannot be told gets a new one."""
        source = self.source
        if isinstance(source, str):
            is_known = files or is_built_in(source)
            return repr((self.label, source, files, self.limits, is_known or secrets.token_hex()))
        try:
            content = hashlib.sha256(pickle.dumps(source)).hexdigest() if files else None
        except Exception:
            content = None
        return repr((self.label, content or secrets.token_hex(), files, self.limits, sys.argv))


def load_entrants(policies: PolicyLike | Iterable[PolicyLike] | None, task: Task) -> list[Entrant]:
    """Load the policies, by default all that suit the task, and label them apart."""
    if policies is None:
        policies = suited_to(task)
    elif isinstance(policies, str) or not isinstance(policies, Iterable):
        policies = [policies]
    entrants: dict[str, Entrant] = {}
    for source in policies:
        entrant = _tried(source, task, Limits()) if is_command(source) else _loaded(source, task)
        label, copies = entrant.label, 1
        while label in entrants:
            copies += 1
            label = f"{entrant.label}-{copies}"
        entrants[label] = replace(entrant, label=label)
    if not entrants:
        raise InputError(f"No policy was given. Name one of {', '.join(BUILT_IN)}. {FORMS}")
    return list(entrants.values())


def load_submission(source: PolicyLike, tasks: list[Task], limits: Limits) -> list[Entrant]:
    """The policy for each task, in a process of its own."""
    if is_built_in(source):
        return [replace(_loaded(source, task), limits=limits) for task in tasks]
    return [_tried(source, tasks[0], limits)] * len(tasks)


def _loaded(source: PolicyLike, task: Task) -> Entrant:
    policy = load_policy(source, task)
    return Entrant(name_of(policy), source, policy)


def _tried(source: PolicyLike, task: Task, limits: Limits) -> Entrant:
    """Start it once, to learn its name and to refuse a wrong one before any episode is played."""
    with tempfile.TemporaryDirectory() as scratch:
        command = Program.of(source, shares_disk=True).command(Path(scratch))
        with closing(Remote(command, PublicTask.of(task), limits)) as remote:
            try:
                remote.start()
            except PolicyError as error:
                log.warning("The policy did not start, and is tried again. %s", error)
    name = remote.name or _given_name(source)
    return Entrant(f"own-{name}" if name in NAMES else name, source, None, limits)


def _given_name(source: PolicyLike) -> str:
    if not isinstance(source, str):
        name = (source if isinstance(source, type) else type(source)).__name__
    elif is_command(source):
        name = next(iter(files_of(source)), Path(words_of(source)[0])).stem
    else:
        name = source.rpartition(":")[2]
    return " ".join(name.split()) or "policy"
