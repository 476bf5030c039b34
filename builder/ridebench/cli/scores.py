"""Commands that score policies and logs."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

import ridebench
from ridebench.cli.shared import (
    episodes_option,
    json_option,
    out_option,
    overwrite_option,
    setting_option,
    show,
    split_option,
)


@click.command()
@click.argument("instance")
@out_option
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="P",
    help="A name, name@weights, file.py:Class or module:Class; repeatable. [default: built-ins]",
)
@setting_option
@split_option
@episodes_option
@click.option("--jobs", default=1, show_default=True, metavar="N", help="Worker processes.")
@overwrite_option
@json_option
def evaluate(policies: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Run policies, verify every episode and print the scores."""
    # What a policy prints must not spoil --json.
    with redirect_stdout(sys.stderr):
        run = ridebench.evaluate(policies=policies or None, keep_going=True, **arguments)
    show(run.results, run, as_json)
    first_failures = {row.policy: row.failure for row in reversed(run._rows) if row.failure}
    for failure in reversed(first_failures.values()):
        click.echo(f"Error: {failure}", err=True)
    if first_failures:
        raise SystemExit(1)


@click.command()
@click.argument("run", required=False)
@click.option("--instance", metavar="INSTANCE", help="The log's instance, or a run's if it moved.")
@click.option("--events", metavar="FILE", help="Another simulator's log, as CSV or Parquet.")
@click.option("--setting", metavar="S", help="The log's rules. [default: default]")
@click.option("--split", metavar="S", help="The log's split. [default: test]")
@json_option
def verify(as_json: bool, **arguments: Any) -> None:
    """Recheck a stored run, or score another simulator's log."""
    verification = ridebench.verify(**arguments)
    show(verification.results, verification, as_json)
    if not verification.ok:
        raise SystemExit(1)
