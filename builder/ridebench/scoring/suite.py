"""A suite: tasks, with their changed rules and episodes, and the limits of a submission."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from ridebench.common.documents import Document, read_toml
from ridebench.common.errors import InputError, require_file
from ridebench.instance.catalogue import SUITE_FILES, published_instances
from ridebench.instance.instance import TaskLike, load_task, load_tasks
from ridebench.instance.rules import MAX_EPISODES
from ridebench.instance.task import Task
from ridebench.scoring.isolation.limits import Limits

_Episodes = Annotated[int, Field(ge=1, le=MAX_EPISODES, strict=True)]


class SuiteTask(Document):
    """A task with changes of its own."""

    task: str
    """INSTANCE or INSTANCE:SETTING. A folder is relative to this file."""
    episodes: _Episodes | None = None
    """In place of the suite's."""
    set: dict[str, Any] = Field(default={})
    """Changes that are made after the suite's."""


def _as_table(task: object) -> object:
    return {"task": task} if isinstance(task, str) else task


class Suite(Document):
    """Tasks that are scored together, and how."""

    tasks: Annotated[
        list[
            Annotated[SuiteTask, BeforeValidator(_as_table, json_schema_input_type=str | SuiteTask)]
        ],
        Field(min_length=1, max_length=1000),
    ]
    """Each is a table, or just its `task`."""
    episodes: _Episodes | None = None
    """How many of each task's first episodes are played. The default is as many as are stored."""
    set: dict[str, Any] = Field(default={})
    """New values of rules, `scale` or `disruptions`, for every task."""
    limits: Limits = Field(default_factory=Limits)


class ChosenSuite(NamedTuple):
    """A suite whose tasks are open."""

    tasks: list[Task]
    episodes: list[int | None]
    limits: Limits


def chosen_suite(
    tasks: TaskLike | Iterable[TaskLike] | None, suite: str | os.PathLike[str] | None
) -> ChosenSuite:
    """What `score` plays."""
    if tasks is not None and suite is not None:
        raise InputError("Both tasks and a suite are given. Give only one.")
    if tasks is not None:
        opened = load_tasks(tasks)
        return ChosenSuite(opened, [None] * len(opened), Limits())
    return _read(Path(SUITE_FILES.get(suite or "v2", suite)).expanduser())  # type: ignore[arg-type]


def read_suite(file: str | os.PathLike[str]) -> list[Task]:
    """The tasks of a suite file."""
    return chosen_suite(None, file).tasks


def _read(path: Path) -> ChosenSuite:
    require_file(path, "suite file")
    suite = Suite.parse(read_toml(path, "a suite", "Give a TOML list of tasks."), path)
    try:
        tasks = load_tasks(
            _changed(_changed(_named(one.task, path.parent), suite.set), one.set)
            for one in suite.tasks
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return ChosenSuite(tasks, [one.episodes or suite.episodes for one in suite.tasks], suite.limits)


def _named(name: str, folder: Path) -> Task:
    is_published = name.partition(":")[0] in published_instances()
    return load_task(name if is_published else folder / Path(name).expanduser(), None)


def _changed(task: Task, changes: Mapping[str, Any]) -> Task:
    return task.replace(**changes) if changes else task
