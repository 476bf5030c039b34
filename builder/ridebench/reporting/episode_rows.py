"""Holding episodes.parquet to the results.json beside it."""

import math
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.scoring.results import MEASURES, EpisodeResult, Summary, summarise
from ridebench.scoring.run import RESULTS_FILE
from ridebench.scoring.stored_run import REMEDY, Row, agree
from ridebench.scoring.verifier.verdict import Score

_LARGEST = 1e15


def checked_results(
    path: Path, rows: list[Row], stated: dict[str, Summary], episodes: int
) -> dict[str, list[EpisodeResult]]:
    """Each policy's episodes in order, if they are all there and give the `stated` summaries."""
    found = {(row["policy"], row["episode"]): row for row in rows}
    keys = [(policy, number) for policy in stated for number in range(episodes)]
    if not keys or len(rows) != len(keys) or found.keys() != set(keys):
        raise InputError(
            f"{path} must have one row for each policy and episode of {RESULTS_FILE}. {REMEDY}"
        )
    results = [_result(path, found[key]) for key in keys]
    for policy, summary in summarise(results).items():
        for name, actual in summary.model_dump().items():
            if not agree(claimed := stated[policy].model_dump()[name], actual):
                raise InputError(
                    f"{path} disagrees with {RESULTS_FILE} on the {name} of '{policy}': its rows "
                    f"give {actual}, not {claimed}. {REMEDY}"
                )
    return {name: results[n * episodes : (n + 1) * episodes] for n, name in enumerate(stated)}


def _result(path: Path, row: Row) -> EpisodeResult:
    where = f"{path}: '{row['policy']}', episode {row['episode']}"
    values: Row = {name: math.nan if row[name] is None else row[name] for name in MEASURES}
    for name, value in values.items():
        nobody_waited = name == "mean_wait_s" and math.isnan(value) and not values["served"]
        if not (abs(value) < _LARGEST or nobody_waited):
            raise InputError(f"{where} has the {name} {value}. {REMEDY}")
    score = Score(**values)
    if not agree(score.share, score.reward / score.offered if score.offered else 0):
        raise InputError(f"{where} has a share that is not reward / offered. {REMEDY}")
    return EpisodeResult(row["policy"], row["episode"], score, failure=row["failure"] or "")
