"""Naming tasks: one as INSTANCE[:SETTING], and many in a suite file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from pydantic import Field

from ridebench.common.documents import Document
from ridebench.common.errors import InputError, require_file
from ridebench.common.toml_files import read_toml
from ridebench.instance.catalogue import published_instances
from ridebench.instance.instance import Instance, InstanceLike, Task, load
from ridebench.instance.rules import DEFAULT_SETTING

TaskLike = Task | InstanceLike


class Suite(Document):
    """A list of tasks that are scored together."""

    tasks: Annotated[list[str], Field(min_length=1, max_length=1000)]
    """Each is INSTANCE or INSTANCE:SETTING. Folders are relative to this file."""


def load_tasks(given: TaskLike | Iterable[TaskLike], setting: str | None = None) -> list[Task]:
    """Open one task or several. Those that name no setting take `setting`."""
    tasks: dict[tuple[str, str], Task] = {}
    for one in [given] if is_one_task(given) else given:  # type: ignore[union-attr]
        task = load_task(one, setting)  # type: ignore[arg-type]
        if tasks.setdefault((task.instance.id, task.setting), task) is not task:
            raise InputError(f"The task {task_name(task)} is given twice. Leave one out.")
    if not tasks:
        raise InputError("No task was given. Name one as INSTANCE or INSTANCE:SETTING.")
    return list(tasks.values())


def is_one_task(given: object) -> bool:
    """Whether `given` is a task, and not a list of them."""
    return isinstance(given, Task | Instance | str | os.PathLike)


def read_suite(file: str | os.PathLike[str]) -> list[Task]:
    """The tasks of a suite file."""
    path = Path(file).expanduser()
    require_file(path, "suite file")
    names = Suite.parse(read_toml(path, "a suite", "Give a TOML list of tasks."), path).tasks
    published = published_instances()
    try:
        return load_tasks(
            name if name.partition(":")[0] in published else path.parent / Path(name).expanduser()
            for name in names
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def task_name(task: Task) -> str:
    """INSTANCE:SETTING."""
    return f"{task.instance.id}:{task.setting}"


def load_task(given: TaskLike, setting: str | None) -> Task:
    """Open a task. One that names no setting takes `setting`, or else the default one."""
    task = given if isinstance(given, Task) else _named_task(given, setting)
    if setting not in (None, task.setting):
        raise InputError(
            f"The task is {task_name(task)}, but the setting '{setting}' is given too. Name the "
            "setting once."
        )
    return task


def _named_task(given: InstanceLike, setting: str | None) -> Task:
    if isinstance(given, str | os.PathLike) and not Path(given).expanduser().exists():
        instance, _, named = os.fspath(given).rpartition(":")
        if instance and Path(named).name == named:
            return load(instance).task(named)
    return load(given).task(DEFAULT_SETTING if setting is None else setting)
