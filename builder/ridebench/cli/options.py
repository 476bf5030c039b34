"""Options and output that several commands share."""

import json
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ridebench.common.overrides import parse_override

if TYPE_CHECKING:
    from ridebench.instance.task import Task

_Command = TypeVar("_Command")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
out_option = click.option("--out", required=True, metavar="DIR", help="The folder to write.")
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace earlier output of this kind in DIR."
)
setting_option = click.option("--setting", metavar="S", help="The set of rules. [default: default]")
set_option = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="RULE=VALUE",
    help="Change a rule, the scale or the disruptions; repeatable.",
)
split_option = click.option(
    "--split", default="test", show_default=True, metavar="S", help="train, validation or test."
)
episodes_option = click.option(
    "--episodes", type=int, metavar="N", help="Only the first N. [default: as many as are stored]"
)
_jobs_option = click.option(
    "--jobs", default=1, show_default=True, metavar="N", help="Local worker processes."
)
_scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Use this Dask cluster's workers instead."
)


def together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """Several options as one decorator."""
    return lambda command: reduce(lambda inner, add: add(inner), reversed(options), command)


task_options = together(setting_option, set_option, split_option, episodes_option)
"""Which task, and which of its episodes."""
workers_options = together(_jobs_option, _scheduler_option)


def changed_task(instance: "str | Task", setting: str | None, changes: tuple[str, ...]) -> "Task":
    """The task that INSTANCE, --setting and --set name."""
    from ridebench.instance.instance import load_task

    task = load_task(instance, setting)
    return task.replace(**dict(map(parse_override, changes))) if changes else task


def with_task(arguments: dict[str, Any]) -> dict[str, Any]:
    """A command's arguments, with that task as `instance`."""
    others = dict(arguments)
    task = changed_task(*map(others.pop, ("instance", "setting", "changes")))
    return others | {"instance": task}


def show(data: object, text: object, as_json: bool) -> None:
    """Print a result for a program or for a person."""
    click.echo(json.dumps(data, indent=2) if as_json else str(text))
