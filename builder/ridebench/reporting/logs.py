"""The event logs behind the figures. Whatever is drawn has passed the verifier."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ridebench.common.columns import Array, from_arrow
from ridebench.common.errors import InputError
from ridebench.instance.episode import Episode
from ridebench.instance.events import EVENT, EVENT_KINDS, NO_REQUEST
from ridebench.instance.instance import Task
from ridebench.reporting.entries import Entry
from ridebench.scoring.results import MEASURES, agree
from ridebench.scoring.run import EPISODES_FILE, EVENTS_SCHEMA
from ridebench.scoring.stored_run import REMEDY
from ridebench.scoring.verifier.verdict import verify_episode


class Log(NamedTuple):
    """What a policy did in an episode."""

    episode: Episode
    events: Array


def verified_logs(entry: Entry, path: Path, task: Task, episodes: list[Episode]) -> Iterator[Log]:
    """The entry's logs of the first `episodes`. Refuses one that does not earn its stated row."""
    numbers, events = _read_events(path, entry.name, len(episodes))
    for episode, row in zip(episodes, entry.rows, strict=False):
        log = Log(episode, events[numbers == episode.number])
        verdict = verify_episode(task, *log)
        problems = [str(violation) for violation in verdict.violations[:1]]
        for name in MEASURES:
            stated, actual = getattr(row.score, name), getattr(verdict.score, name)
            if not agree(stated, actual):
                problems.append(f"the events give the {name} {actual}, {EPISODES_FILE} {stated}")
        if problems:
            where = f"{path}: '{entry.name}', episode {episode.number}"
            raise InputError(f"{where}: {problems[0]}. {REMEDY}")
        yield log


def _read_events(path: Path, policy: str, episodes: int) -> tuple[Array, Array]:
    """Episode numbers and `EVENT`s. The filter spares reading the rest of a large file."""
    wanted = [("policy", "=", policy), ("episode", "<", episodes)]
    try:
        with pa.OSFile(str(path)) as file:
            table = pq.read_table(file, schema=EVENTS_SCHEMA, filters=wanted)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged ({error}). {REMEDY}") from None
    columns = {name: table[name] for name in EVENT.names or ()}
    columns["kind"] = pc.index_in(table["kind"], pa.array(EVENT_KINDS))
    columns["request"] = table["request"].fill_null(NO_REQUEST)
    events = np.empty(len(table), EVENT)
    for name, column in columns.items():
        if column.null_count:
            raise InputError(f"{path} has an empty or unknown '{name}'. {REMEDY}")
        events[name] = from_arrow(column, "int32")
    return from_arrow(table["episode"], "int32"), events
