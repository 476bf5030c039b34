"""Commands that train, score, bound and report."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

import ridebench
from ridebench.cli.options import (
    changed_task,
    episodes_option,
    json_option,
    out_option,
    overwrite_option,
    set_option,
    setting_option,
    show,
    split_option,
    task_options,
    together,
    with_task,
    workers_options,
)
from ridebench.common.errors import InputError
from ridebench.common.overrides import parse_value, split_list
from ridebench.common.submission_limits import DECISION_S, EPISODE_S, MEMORY_MB, START_S

if TYPE_CHECKING:
    from ridebench.scoring.results import EpisodeResult

_FORMS = "A name, name@weights, file.py:Class, module:Class or exec:COMMAND"
_FAILURES_SHOWN = 3
_policies_option = click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="P",
    help=f"{_FORMS}; repeatable. [default: built-ins]",
)


@click.command()
@click.argument("instance")
@out_option
@_policies_option
@task_options
@workers_options
@overwrite_option
@json_option
def evaluate(policies: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Run policies, verify every episode and print the scores."""
    # What a policy prints must not spoil --json.
    with redirect_stdout(sys.stderr):
        run = ridebench.evaluate(policies=policies or None, keep_going=True, **with_task(arguments))
    show(run.results, run, as_json)
    _exit_if_failed(run._rows)


@click.command()
@click.argument("instance")
@out_option
@click.option(
    "--vary",
    required=True,
    multiple=True,
    metavar="KEY=A,B,C",
    help="A key of --set, and its values; repeatable.",
)
@_policies_option
@task_options
@workers_options
@overwrite_option
@json_option
def sweep(
    vary: tuple[str, ...], policies: tuple[str, ...], as_json: bool, **arguments: Any
) -> None:
    """Run policies under every combination of some rules' values, on the same days."""
    grid: dict[str, list[Any]] = {}
    for text in vary:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not all(split_list(values)):
            raise InputError(f"--vary {text} is not KEY=A,B,C, as in --vary vehicles=30,44,60.")
        grid.setdefault(key, []).extend(map(parse_value, split_list(values)))
    with redirect_stdout(sys.stderr):
        given = with_task(arguments)
        study = ridebench.sweep(policies=policies or None, grid=grid, keep_going=True, **given)
    show(study.results, study, as_json)
    _exit_if_failed([row for rows in study._rows for row in rows])


def _exit_if_failed(rows: "list[EpisodeResult]") -> None:
    first_failures = {row.policy: row.failure for row in reversed(rows) if row.failure}
    for failure in reversed(first_failures.values()):
        click.echo(f"Error: {failure}", err=True)
    if first_failures:
        raise SystemExit(1)


def _limit_option(what: str, unit: str, text: str) -> Callable[[Any], Any]:
    return click.option(f"--{what}-limit", type=float, metavar=unit, help=text)


_confinement_options = together(
    click.option(
        "--allow", multiple=True, metavar="PATH", help="An entry may read this too; repeatable."
    ),
    click.option(
        "--env", multiple=True, metavar="NAME", help="An entry gets this variable; repeatable."
    ),
    click.option("--trust", is_flag=True, help="Confine no entry: each has all your rights."),
)


@click.command(epilog=f"POLICY: {_FORMS}; or a pattern, such as 'entries/*/policy.py:Entry'.")
@click.argument("policy", nargs=-1, required=True)
@out_option
@click.option("--name", metavar="TEXT", help="The label of a single submission.")
@click.option(
    "--task",
    "tasks",
    multiple=True,
    metavar="INSTANCE[:SETTING]",
    help="Repeatable. [default: the suite]",
)
@click.option(
    "--suite",
    metavar="SUITE",
    help="v1, v2, papers, or a TOML file of tasks, rules, episodes and limits. [default: v2]",
)
@split_option
@episodes_option
@click.option("--secret-file", metavar="F", help="Score on hidden days, drawn from this file.")
@_limit_option("start", "S", f"Seconds to start. [default: the suite's, or {START_S}]")
@_limit_option("decision", "S", f"Seconds a decision. [default: the suite's, or {DECISION_S}]")
@_limit_option("episode", "S", f"Seconds an episode. [default: the suite's, or {EPISODE_S}]")
@_limit_option("memory", "MB", f"Megabytes. [default: the suite's, or {MEMORY_MB}]")
@_confinement_options
@workers_options
@overwrite_option
@json_option
def score(policy: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Rank policies among the references, on the suite or on chosen tasks.

    Each policy runs in a process of its own, within limits. It reads only its own folder, writes
    only to a scratch folder, and has no network.

    Several policies make a board. If DIR holds a board of the same contest, they are added to it,
    and only those that are new or have changed are played.
    """
    given = {key: value for key, value in arguments.items() if value not in (None, ())}
    card = ridebench.score(policy if len(policy) > 1 else policy[0], **given)
    show(card.results, card, as_json)
    # The messages of hidden days are not stored, so this is the only chance to read them.
    most = None if arguments["secret_file"] else _FAILURES_SHOWN
    shown = [text for own in card._failures.values() for text in list(dict.fromkeys(own))[:most]]
    for failure in shown:
        click.echo(f"Error: {failure}", err=True)
    if more := sum(len(set(own)) for own in card._failures.values()) - len(shown):
        click.echo(f"{more} more episodes failed: see `failure` in episodes.parquet.", err=True)
    if card.failures:
        raise SystemExit(1)


@click.command()
@click.argument("run", required=False)
@click.option("--instance", metavar="INSTANCE", help="The log's instance, or a run's if it moved.")
@click.option("--events", metavar="FILE", help="Another simulator's log, as CSV or Parquet.")
@click.option("--setting", metavar="S", help="The log's rules. [default: default]")
@click.option("--split", metavar="S", help="The log's split. [default: test]")
@click.option(
    "--physics-only",
    is_flag=True,
    help="Check speeds, seats, energy, plugs, deadlines and money, but not the allowed moves.",
)
@click.option("--out", metavar="DIR", help="Store the log as a run, which `report` takes.")
@overwrite_option
@click.option(
    "--secret-file", metavar="F", help="Play a board or a score on its hidden days again."
)
@_confinement_options
@workers_options
@json_option
def verify(as_json: bool, **arguments: Any) -> None:
    """Recheck stored results, or score another simulator's log.

    With --secret-file, every entry of a board is run again, confined, from the current folder.
    """
    verification = ridebench.verify(**arguments)
    show(verification.results, verification, as_json)
    if not verification.ok:
        raise SystemExit(1)


@click.command()
@click.argument("instance")
@click.option(
    "--bound",
    "bounds",
    multiple=True,
    metavar="NAME",
    help="serve-all, flow, seat-flow, perfect-information, fluid or hindsight; repeatable. "
    "[default: all that suit]",
)
@task_options
@click.option(
    "--time-limit",
    default=20.0,
    show_default=True,
    metavar="S",
    help="The most work for an episode, in seconds of a typical core. It is counted, not timed.",
)
@workers_options
@json_option
def bound(as_json: bool, **arguments: Any) -> None:
    """Print what no policy can exceed, and what a plan that knows the day earns."""
    bounds = ridebench.bound(**with_task(arguments))
    show(bounds.results, bounds, as_json)


@click.command()
@click.argument("tasks", nargs=-1, required=True, metavar="INSTANCE[:SETTING]...")
@click.option(
    "--policy",
    required=True,
    metavar="NAME",
    help="The policy to train: vfa, adp, hierarchical-adp, dart, drafter, neuradp or atomic-ppo.",
)
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="The weights, and the checkpoint. For several tasks, a folder.",
)
@setting_option
@set_option
@click.option("--episodes", type=int, metavar="N", help="To train on. [default: by policy]")
@click.option("--time-limit", type=float, metavar="S", help="Stop after about so many seconds.")
@click.option("--seed", default=0, show_default=True, metavar="N", help="Picks those episodes.")
@click.option("--method", default="default", metavar="M", help="default, or paper.")
@workers_options
@click.option("--overwrite", is_flag=True, help="Replace other weights in FILE.")
@json_option
def train(
    tasks: tuple[str, ...],
    setting: str | None,
    changes: tuple[str, ...],
    as_json: bool,
    **arguments: Any,
) -> None:
    """Train a policy. Run the same command again to go on after an interruption."""
    chosen = [changed_task(task, setting, changes) for task in tasks]
    path = ridebench.train(chosen if len(chosen) > 1 else chosen[0], **arguments)
    policy = f"{arguments['policy']}@{path}"
    show({"weights": str(path), "policy": policy}, f"Evaluate it with --policy {policy}", as_json)


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="DIR...")
@click.option(
    "--out",
    default="report.html",
    show_default=True,
    metavar="FILE",
    help="The page (.html), its figures (.pdf), or its tables (.csv, .md, .tex).",
)
@click.option(
    "--secret-file", metavar="F", help="Play hidden days again, to show why a policy loses."
)
@_confinement_options
@click.option("--overwrite", is_flag=True, help="Replace an earlier report in FILE.")
@json_option
def report(as_json: bool, **arguments: Any) -> None:
    """Write one HTML page about runs, sweeps, scored submissions and instances.

    With --secret-file, the entries are run again, confined, from the current folder. The report
    then gives the hidden days away.
    """
    written = ridebench.report(**arguments)
    show(written.results, written, as_json)
