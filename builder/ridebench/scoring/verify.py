"""Rechecking stored results, and scoring another simulator's log or making a run of it."""

import os
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

from ridebench.common.columns import to_table
from ridebench.common.errors import InputError, log, printable
from ridebench.common.output import file_sha256
from ridebench.instance.instance import TaskLike, load_task
from ridebench.scoring.references import results_of
from ridebench.scoring.results import (
    BASELINE,
    EVENTS_FILE,
    RUN_FOLDER,
    ExternalLog,
    Results,
    by_policy,
    episode_columns,
    write_events,
    write_results,
)
from ridebench.scoring.stored import StoredRun, StoredScores, kind_of
from ridebench.scoring.stored_board import StoredBoard
from ridebench.scoring.verification import (
    LogVerification,
    Verification,
    verify_board,
    verify_log,
    verify_run,
    verify_scores,
    verify_sweep,
)

_Path = str | os.PathLike[str]


def verify(
    run: _Path | None = None,
    *,
    instance: TaskLike | None = None,
    events: _Path | None = None,
    setting: str | None = None,
    split: str | None = None,
    physics_only: bool = False,
    out: _Path | None = None,
    overwrite: bool = False,
    secret_file: _Path | None = None,
    allow: _Path | Iterable[_Path] = (),
    env: str | Iterable[str] = (),
    trust: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Verification:
    """Recheck a stored run, score, board or sweep, or score the event log of another simulator.

    The verifier checks every rule and computes every score again from the events alone. No log
    can show that its policy did not look ahead, so foresight is unchecked. Results on hidden days
    have no events: with their secret, every entry and reference is played again and compared.

    Args:
        run: A folder that `evaluate`, `score` or `sweep` wrote. It knows its own setting and split.
        instance: The instance or task on which `events` were played. With `run`, it is needed
            only if the run's instance has moved.
        events: Another simulator's log, as a CSV or Parquet file, in place of `run`.
        setting: The rules under which `events` were played. The default is "default".
        split: The split of those episodes. The default is "test".
        physics_only: Check only what holds in any simulator: speeds, seats, energy, plugs,
            deadlines and money. The log may then leave out `decided_s`, and need not keep the
            setting's allowed moves or its exact times.
        out: A folder in which to store `events` as a run, marked as another simulator's, for
            `report`. Nothing is written if the log breaks a rule.
        overwrite: Whether to replace an earlier run in `out`.
        secret_file: The secret of the hidden days on which `run` was scored. This runs the
            entries, confined, from the paths that were given to `score`.
        allow: Files or folders that those entries may read again, if they could then.
        env: The names of environment variables that they may get again.
        trust: Whether to lift the confinement of those that were trusted then.
        jobs: The number of worker processes that play them.
        scheduler: The address of a Dask scheduler, to play them on its cluster.

    Returns:
        The findings. A log that breaks a rule gives a false result, and raises nothing.

    Raises:
        InputError: A file is missing or cannot be read, or the instance cannot be found.
    """
    for given in (run, events):
        if not isinstance(given, str | os.PathLike | None):
            raise InputError(
                f"verify takes paths, not a {type(given).__name__}. Store a run with "
                "evaluate(out=...), or a log with to_parquet, and give that path."
            )
    if secret_file is None and (allow or env or trust or jobs != 1 or scheduler):
        raise InputError(
            "--allow, --env, --trust, --jobs and --scheduler are for playing hidden days again. "
            "Give --secret-file too, or leave them out."
        )
    if run is not None and (events, setting, split, out) == (None, None, None, None):
        named = None if instance is None else load_task(instance, None).instance
        moved = [named] if named else []
        kind = kind_of(folder := Path(run).expanduser())
        if secret_file is not None and kind in ("score", "board"):
            # Only this needs the engine.
            from ridebench.scoring.repeat import repeat

            return repeat(folder, moved, secret_file, allow, env, trust, jobs, scheduler)
        if kind == "board":
            return verify_board(StoredBoard(folder, moved), physics_only)
        if kind == "score":
            return verify_scores(StoredScores(folder, moved), moved, physics_only)
        stored = None if kind == "sweep" else StoredRun(run, moved)
        if secret_file is not None:
            raise InputError(f"{folder} is a {kind}, on public days. Leave out --secret-file.")
        if stored is None:
            return verify_sweep(folder, moved, physics_only)
        return verify_run(stored, physics_only, named)
    if run is None and instance is not None and events is not None and secret_file is None:
        task, file = load_task(instance, setting), Path(events).expanduser()
        with nullcontext() if out is None else RUN_FOLDER.claimed(out, overwrite) as path:
            found = verify_log(task, split or "test", file, physics_only)
            if path is not None and found.ok:
                _write_run(found, file, path, overwrite)
                log.info("Wrote %s, marked as another simulator's run.", out)
            elif path is not None:
                log.warning("The log breaks a rule, so %s was not written.", out)
        return found
    raise InputError(
        "Give either a run's folder, which knows its own setting, split and events, or both "
        "--instance and --events. Only the latter go with --out, and only a folder with "
        "--secret-file."
    )


def _write_run(found: LogVerification, file: Path, path: Path, overwrite: bool) -> None:
    from ridebench.policies.registry import NAMES

    logs, met = found._events, by_policy(found._rows)
    assert isinstance(logs, dict)
    numbers = {name: [row.episode for row in rows] for name, rows in met.items()}
    first, *others = numbers
    for name in others:
        if numbers[name] != numbers[first]:
            raise InputError(
                f"In {file}, '{name}' and '{first}' played different episodes, but a run's "
                "policies meet the same ones. Give each policy a file of its own."
            )
    # Reports compare with the built-in policies by label.
    labels = {name: f"external-{name}" if name in NAMES else name for name in met}
    if len({*labels.values()}) < len(labels):
        raise InputError(f"In {file}, a policy has the name of a built-in one. Rename it.")
    rows = [row._replace(policy=labels[row.policy]) for row in found._rows]
    baselines = [labels[BASELINE]] if BASELINE in labels else []
    shared = results_of(found._task, found._split, rows, path, baselines)
    external = ExternalLog(
        file=printable(file.name), sha256=file_sha256(file), physics_only=found._physics_only
    )
    results = Results.of(found._task, found._split, shared, external=external)
    with RUN_FOLDER.writing(path, overwrite) as folder:
        write_events(folder / EVENTS_FILE, ((labels[p], n, log) for (p, n), log in logs.items()))
        write_results(folder, results, to_table(episode_columns(rows)))
