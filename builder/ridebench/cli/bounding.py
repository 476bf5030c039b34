"""The command that bounds a task."""

from typing import Any

import click

import ridebench
from ridebench.cli.shared import (
    episodes_option,
    jobs_option,
    json_option,
    scheduler_option,
    setting_option,
    show,
    split_option,
)


@click.command()
@click.argument("instance")
@click.option(
    "--bound",
    "bounds",
    multiple=True,
    metavar="NAME",
    help="serve-all, flow, perfect-information or fluid; repeatable. [default: all that suit]",
)
@setting_option
@split_option
@episodes_option
@click.option(
    "--time-limit",
    default=20.0,
    show_default=True,
    metavar="S",
    help="Work for each episode, in seconds of a typical core. It is counted, not timed.",
)
@jobs_option
@scheduler_option
@json_option
def bound(as_json: bool, **arguments: Any) -> None:
    """Print what no policy can exceed, even one that knows the day's requests."""
    bounds = ridebench.bound(**arguments)
    show(bounds.results, bounds, as_json)
