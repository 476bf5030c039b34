"""Policies under their labels, and where each of them runs."""

import hashlib
import pickle
import secrets
import sys
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ridebench.common.errors import InputError, PolicyError, log, printable
from ridebench.common.output import ScratchFolder, file_sha256
from ridebench.engine.briefing import briefing_of
from ridebench.engine.policy import Policy
from ridebench.engine.simulator import Engine
from ridebench.instance.task import Task
from ridebench.policies.importing import OwnModules
from ridebench.policies.registry import (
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
from ridebench.policies.training.weights import training_cpu_s_of
from ridebench.scoring.isolation.entry_files import (
    code_of,
    is_command,
    main_of,
    stamps_beside,
    words_of,
)
from ridebench.scoring.isolation.limits import TRUSTED, Confinement, Limits
from ridebench.scoring.isolation.program import Program
from ridebench.scoring.isolation.remote import Remote

_LONGEST_LABEL = 200


@dataclass(frozen=True)
class PolicySpec:
    """A policy for one task."""

    label: str
    source: PolicyLike
    """As the user gave it."""
    policy: Policy | None
    """Loaded here, unless only its own process loads it."""
    limits: Limits | None = None
    """With these, it runs in a process of its own."""
    confinement: Confinement = TRUSTED
    frozen: Program | None = None
    """What that process runs, as it was when the run began."""
    hashes: dict[str, str] | None = None
    """Of a submission's files."""
    modules: OwnModules = field(default_factory=lambda: OwnModules(None))
    is_made_anew: bool = False
    """Whether a new object of `policy`'s class plays. It is made only when its turn comes."""
    training_cpu_s: float | None = None
    """As the policy states it."""

    @property
    def as_given(self) -> str:
        """Its source, as text."""
        return text_of(self.source)

    def is_named(self, name: str) -> bool:
        """Whether it is the built-in policy of that name, whatever its label."""
        return isinstance(self.source, str) and self.source == name

    def program(self, shares_disk: bool) -> Program:
        """What another process runs. Built-in ones go as objects, with their weights."""
        source = self.policy if is_built_in(self.source) and self.policy else self.source
        program = self.frozen or Program.of(source)
        return program if shares_disk else program.packed()

    def files(self, task: Task) -> dict[str, str]:
        """The SHA-256 of its code and weights, as far as they are known."""
        if is_built_in(self.source):
            weights = weights_of(self.source, task)
            return {f"{task.instance.id}:{task.setting}": file_sha256(weights)} if weights else {}
        if self.hashes is not None:
            return self.hashes
        code = code_of(self.source)
        return {str(file): file_sha256(file) for file in code.files + code.data()}

    def fingerprint(self, files: dict[str, str]) -> str:
        """Differs whenever the policy is known to. One that cannot be told gets a new one."""
        source, beside = self.source, []
        if files and self.hashes is None and not is_built_in(source):
            beside = stamps_beside(Path(next(iter(files))))
        if isinstance(source, str):
            is_known = files or is_built_in(source)
            setup = self.limits, self.confinement, self.frozen and self.frozen.surroundings, beside
            return repr((self.label, source, files, setup, is_known or secrets.token_hex()))
        try:
            content = hashlib.sha256(pickle.dumps(source)).hexdigest() if files else None
        except Exception:
            content = None
        content = content or secrets.token_hex()
        return repr((self.label, content, files, self.limits, sys.argv, beside))


Policies = PolicyLike | Iterable[PolicyLike] | Mapping[str, PolicyLike]


def load_specs(policies: Policies | None, task: Task) -> list[PolicySpec]:
    """Load the policies, by default all that suit the task, and label them apart."""
    specs: dict[str, PolicySpec] = {}
    for given, source in _with_labels(suited_to(task) if policies is None else policies):
        if is_command(source):
            program = Program.of(source)
            spec = tried(
                PolicySpec(given_name(source), source, None, Limits(), frozen=program), task
            )
        else:
            spec = loaded(source, task)
        label, copies = given or spec.label, 1
        while label in specs:
            copies += 1
            label = f"{given or spec.label}-{copies}"
        specs[label] = replace(spec, label=label)
    if not specs:
        raise InputError(f"No policy was given. Name one of {', '.join(BUILT_IN)}. {FORMS}")
    return list(specs.values())


def specs_for(task: Task, specs: Iterable[PolicySpec]) -> list[PolicySpec]:
    """The same policies on another task, on which each starts as it would in a run of its own."""
    return [_spec_for(task, spec) for spec in specs]


def _spec_for(task: Task, spec: PolicySpec) -> PolicySpec:
    if is_built_in(spec.source):
        return replace(loaded(spec.source, task), label=spec.label)
    kind = type(spec.policy)
    is_class = spec.source is kind or str(spec.source).endswith(f":{kind.__name__}")
    return replace(spec, is_made_anew=is_class)


def checked_label(given: object, source: PolicyLike | None = None) -> str:
    """A label of the user's choice. Only a reference policy may have a reference's name."""
    if not isinstance(given, str):
        raise InputError(f"The label {given!r} is not text. Label policies as {{'mine': Mine()}}.")
    label = " ".join(given.encode(errors="replace").decode().split())
    if not 0 < len(label) <= _LONGEST_LABEL:
        raise InputError(f"The name has {len(label)} characters. Give 1 to {_LONGEST_LABEL}.")
    if label in NAMES and not (isinstance(source, str) and source == label):
        raise InputError(f"'{label}' is the name of a reference policy. Choose another.")
    return label


def _with_labels(policies: Policies) -> list[tuple[str | None, PolicyLike]]:
    if isinstance(policies, Mapping):
        return [(checked_label(label, source), source) for label, source in policies.items()]
    if isinstance(policies, str) or not isinstance(policies, Iterable):
        return [(None, policies)]
    return [(None, source) for source in policies]


def loaded(source: PolicyLike, task: Task) -> PolicySpec:
    """A policy that is loaded in this process."""
    with (modules := OwnModules(source)):
        policy = load_policy(source, task)
    label = name_of(policy)
    if is_built_in(source) and (weights := str(source).partition("@")[2]):
        label += f"@{Path(weights).expanduser().resolve().name}"  # not the published reference
    return PolicySpec(
        label, source, policy, modules=modules, training_cpu_s=training_cpu_s_of(policy)
    )


def tried(spec: PolicySpec, task: Task) -> PolicySpec:
    """Start it once, to learn its name and to refuse a wrong one before any episode is played."""
    assert spec.frozen is not None
    assert spec.limits is not None
    if not is_command(spec.source):
        Engine(task)  # compiles here, where the kernels are kept and no limit counts
    with (
        ScratchFolder() as scratch,
        closing(Remote(spec.frozen.command(Path(scratch)), briefing_of(task), spec.limits)) as its,
    ):
        try:
            its.start()
        except PolicyError as error:
            log.warning("%s did not start, and is tried again. %s", spec.as_given, error)
    name = its.name or spec.label
    label = f"own-{name}" if name in NAMES else name
    frozen = replace(spec.frozen, was_tried=True)
    return replace(spec, label=label, frozen=frozen, training_cpu_s=its.training_cpu_s)


def given_name(source: PolicyLike) -> str:
    """A label for a policy that has not told its own."""
    name = text_of(source).rpartition(":")[2].rpartition(".")[2]
    if is_built_in(source):
        name = str(source).partition("@")[0]
    elif is_command(source):
        with suppress(InputError):
            name = (main_of(str(source)) or Path(words_of(str(source))[0])).stem
    return printable(name) or "policy"


def text_of(source: PolicyLike) -> str:
    """A policy as results record it."""
    kind = source if isinstance(source, type) else type(source)
    text = source if isinstance(source, str) else f"{kind.__module__}:{kind.__qualname__}"
    return text.encode(errors="backslashreplace").decode()
