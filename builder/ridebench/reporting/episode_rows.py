"""Holding episodes.parquet to the results.json beside it."""

from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.scoring.results import EpisodeResult, Results, agree, on_days, summarise
from ridebench.scoring.run import EPISODES_FILE, RESULTS_FILE
from ridebench.scoring.score_results import TaskScores
from ridebench.scoring.stored_run import INCOMPLETE, REMEDY, row_problem


def checked_rows(
    folder: Path, rows: list[EpisodeResult], stated: Results | TaskScores
) -> list[EpisodeResult]:
    """The rows in order and with their days, if all are there and give the `stated` summaries."""
    path, found = folder / EPISODES_FILE, {(row.policy, row.episode): row for row in rows}
    keys = [(policy, number) for policy in stated.policies for number in range(stated.episodes)]
    if len(rows) != len(keys) or found.keys() != set(keys):
        raise InputError(f"{folder}: {INCOMPLETE}. {REMEDY}")
    if problem := next(filter(None, map(row_problem, rows)), None):
        raise InputError(f"{path}: {problem}. {REMEDY}")
    results = on_days([found[key] for key in keys], stated.real_days)
    for policy, summary in summarise(results).items():
        for name, actual in summary.model_dump().items():
            if not agree(claimed := stated.policies[policy].model_dump()[name], actual):
                raise InputError(
                    f"{path} disagrees with {RESULTS_FILE} on the {name} of '{policy}': its rows "
                    f"give {actual}, not {claimed}. {REMEDY}"
                )
    return results
