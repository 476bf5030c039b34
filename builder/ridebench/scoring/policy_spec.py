"""Policies under their labels, and where each of them runs."""

import hashlib
import pickle
import secrets
import sys
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from ridebench.common.errors import InputError, PolicyError, log
from ridebench.common.output import file_sha256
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
from ridebench.scoring.isolation.entry_files import (
    code_of,
    is_command,
    own_files,
    stamps_beside,
    tool_of,
    words_of,
)
from ridebench.scoring.isolation.limits import TRUSTED, Confinement, Limits
from ridebench.scoring.isolation.program import Program
from ridebench.scoring.isolation.remote import Remote
from ridebench.scoring.isolation.sandbox import Sandbox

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
    """What that process runs, if it has been tried."""
    hashes: dict[str, str] | None = None
    """Of a submission's files."""
    modules: OwnModules = field(default_factory=lambda: OwnModules(None))
    is_made_anew: bool = False
    """Whether a new object of `policy`'s class plays. It is made only when its turn comes."""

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
            variables = self.frozen and self.frozen.sandbox and self.frozen.sandbox.variables
            setup = self.limits, self.confinement, variables, beside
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
            spec = _tried(source, Program.of(source), task, Limits())
        else:
            spec = _loaded(source, task)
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
        return replace(_loaded(spec.source, task), label=spec.label)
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


def load_submission(
    source: PolicyLike,
    tasks: list[Task],
    limits: Limits,
    sandbox: Sandbox,
    trust: bool,
    scratch: Path,
) -> list[PolicySpec]:
    """The policy for each task, in a process of its own. Its copies last as long as `scratch`."""
    if is_built_in(source):
        return [replace(_loaded(source, task), limits=limits) for task in tasks]
    if not isinstance(source, str):  # its code already runs in this process
        return [_tried(source, Program.of(source), tasks[0], limits)] * len(tasks)
    own = own_files(source, sandbox.barred)
    program = Program.of(source, own)
    program = program if trust else program.confined(sandbox, scratch)
    hashes = {str(file): file_sha256(program.path_of(file)) for file in own.files}
    hashes |= {str(file): file_sha256(file) for file in sandbox.allowed_files}
    if is_command(source) and (tool := tool_of(source)):
        hashes[str(tool)] = file_sha256(tool)
    spec = _tried(source, program, tasks[0], limits)
    confinement = TRUSTED if trust else sandbox.confinement
    return [replace(spec, hashes=hashes, confinement=confinement)] * len(tasks)


def _loaded(source: PolicyLike, task: Task) -> PolicySpec:
    with (modules := OwnModules(source)):
        policy = load_policy(source, task)
    label = name_of(policy)
    if is_built_in(source) and (weights := str(source).partition("@")[2]):
        label += f"@{Path(weights).expanduser().resolve().name}"  # not the published reference
    return PolicySpec(label, source, policy, modules=modules)


def _tried(source: PolicyLike, program: Program, task: Task, limits: Limits) -> PolicySpec:
    """Start it once, to learn its name and to refuse a wrong one before any episode is played."""
    if not is_command(source):
        Engine(task)  # compiles here, where the kernels are kept and no limit counts
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(Remote(program.command(Path(scratch)), briefing_of(task), limits)) as remote,
    ):
        try:
            remote.start()
        except PolicyError as error:
            log.warning("The policy did not start, and is tried again. %s", error)
    name = remote.name or _given_name(source)
    label = f"own-{name}" if name in NAMES else name
    return PolicySpec(label, source, None, limits, frozen=program)


def _given_name(source: PolicyLike) -> str:
    if not isinstance(source, str):
        name = (source if isinstance(source, type) else type(source)).__name__
    elif is_command(source):
        name = next(iter(code_of(source).files), Path(words_of(source)[0])).stem
    else:
        name = source.rpartition(":")[2]
    return " ".join(name.split()) or "policy"
