"""A board of many entries: its results.json, and how it is printed."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Final, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from ridebench.common.columns import Columns
from ridebench.common.documents import Document
from ridebench.common.errors import counted
from ridebench.common.text_table import text_table
from ridebench.instance.manifest import Sha256
from ridebench.scoring.mean_measures import (
    SHOWN,
    SHOWN_USAGE,
    MeanMeasures,
    measures_by_policy,
    unloaded_measures,
    with_measures,
)
from ridebench.scoring.results import EpisodeResult, TaskResults, no_interval, with_interval
from ridebench.scoring.statistics import (
    EXPLANATIONS,
    Estimate,
    NoInterval,
    estimate_over_tasks,
    places,
)
from ridebench.scoring.suite_results import (
    TABLE_NOTES,
    ContestResults,
    Scorecard,
    days_text,
    suite_shares,
)

ENTRIES_FOLDER: Final = "entries"
_LONGEST_FOLDER = 40
_LONGEST_ERROR = 300


class BoardEntry(Document):
    """What was entered."""

    name: str
    policy: str
    """As it was given."""
    folder: Annotated[str, StringConstraints(pattern=r"^entries/[0-9a-z][0-9a-z-]*$")]
    """Holds its scored submission, or else its error."""
    error: Annotated[str, Field(min_length=1)] | None = None
    """Why it could not be loaded, if so. It had then seen no day."""
    policy_files: dict[str, Sha256] = Field(default={})
    """With an error, the files that were tried. Otherwise they are listed in its folder."""


class BoardRow(MeanMeasures):
    """The standing of an entry or a reference policy."""

    name: str
    rank: int | None = None
    """One more than the number that are significantly ahead; null if it could not be loaded."""
    score: Estimate | None = None
    """The mean share over the tasks."""


class BoardResults(ContestResults):
    """The results of scoring many entries on the same episodes."""

    kind: Literal["board"]
    entries: Annotated[list[BoardEntry], Field(min_length=1)]
    ranking: list[BoardRow]
    """The entries and the references that ran on all tasks, by falling score."""
    no_interval: NoInterval | None
    """Why `low` and `high` are null, if they are."""
    tasks: Annotated[list[TaskResults], Field(min_length=1)]

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        self._check_digest(self.tasks)
        names, folders = zip(*((entry.name, entry.folder) for entry in self.entries), strict=True)
        if len({*names}) < len(names) or len({*folders}) < len(folders):
            raise ValueError("an entry is listed twice. Restore the file.")
        for entry in self.entries:
            if any((entry.name in task.policies) == bool(entry.error) for task in self.tasks):
                raise ValueError(f"'{entry.name}' needs either scores or an error. Restore it.")
        return self


def unloaded_record(entry: BoardEntry, board: BoardResults) -> dict[str, Any]:
    """The results.json of an entry with an error. It too is withdrawn by deleting its folder."""
    return {"format": board.format, "kind": "unloaded", "digest": board.digest} | dict(entry)


def entry_folder(name: str, taken: Sequence[str]) -> str:
    """A new folder for an entry, whatever its name holds."""
    word = "-".join(re.findall("[0-9a-z]+", name.lower()))[:_LONGEST_FOLDER] or "entry"
    endings = ["", *(f"-{n + 2}" for n in range(len(taken)))]
    return next(one for end in endings if (one := f"{ENTRIES_FOLDER}/{word}{end}") not in taken)


def board_standing(
    entries: Sequence[BoardEntry],
    tasks: Sequence[Sequence[EpisodeResult]],
    trainings: Sequence[Mapping[str, float]],
) -> dict[str, Any]:
    """The figures of `BoardResults`, from each task's episodes and stated training times."""
    shares, measures = suite_shares(tasks), measures_by_policy(tasks, trainings)
    ranking = [
        BoardRow(
            name=name,
            rank=place.rank,
            score=estimate_over_tasks(shares[name]),
            **dict(measures[name]),
        )
        for name, place in places(dict(sorted(shares.items()))).items()
    ]
    episodes = sum(len({row.episode for row in some}) for some in tasks)
    ranking += [
        BoardRow(name=entry.name, **dict(unloaded_measures(episodes)))
        for entry in entries
        if entry.error
    ]
    return {"ranking": ranking, "no_interval": no_interval(*tasks)}


def board_title(results: BoardResults) -> str:
    """Such as "3 entries on 2 tasks, 60 hidden episodes"."""
    count, episodes = len(results.entries), sum(task.episodes for task in results.tasks)
    days = days_text(episodes, results.split, results.secret_sha256)
    entries = f"{count:,} {'entry' if count == 1 else 'entries'}"
    return f"{entries} on {counted(len(results.tasks), 'task')}, {days}"


class BoardCard(Scorecard):
    """The scorecard of many entries. `confinements` has that of each which was loaded."""

    def __init__(
        self,
        results: BoardResults,
        episodes: Columns,
        failures: Mapping[str, list[str]],
        confinements: Mapping[str, str],
    ) -> None:
        super().__init__(results, episodes, failures)
        self._board = results
        self._confinements = confinements

    def _lines(self) -> list[str]:
        board = self._board
        entries = {entry.name: entry for entry in board.entries}
        episodes = sum(task.episodes for task in board.tasks)
        rows, notes = [], []
        for row in board.ranking:
            rank = "failed" if row.rank is None else "-" if board.no_interval else str(row.rank)
            name = row.name + f" ({row.failed} failed)" * bool(row.failed and row.rank)
            rows.append(([rank, name, with_interval(row.score, ".2f", 100)], row))
            if row.rank is None:
                first_line = str(entries[row.name].error).partition("\n")[0][:_LONGEST_ERROR]
                notes.append(f"{row.name} {row.cause}. {first_line}")
            elif row.failed:
                notes.append(
                    f"{row.name} failed {row.failed} of {episodes} episodes: it {row.cause}."
                )
        table = with_measures(["rank", "policy", "suite score"], rows, SHOWN + SHOWN_USAGE)
        notes += TABLE_NOTES
        notes += [EXPLANATIONS[board.no_interval]] if board.no_interval else []
        kinds = Counter(self._confinements.values())
        for kind, _ in kinds.most_common(1):
            others = {name: its for name, its in self._confinements.items() if its != kind}
            notes += [f"{name} was {its}." for name, its in others.items()]
            notes.append(f"The {'other ' * bool(others)}entries were {kind}.")
        secret = [f"SHA-256 of the secret: {board.secret_sha256}"] * bool(board.secret_sha256)
        return [f"{board_title(board)}, verified", text_table(table, left=2), "", *notes, *secret]
