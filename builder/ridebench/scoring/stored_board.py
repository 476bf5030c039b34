"""Opening a stored board, and comparing it with its entries' own folders."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ridebench.common.output import LITTER
from ridebench.instance.instance import Instance
from ridebench.scoring.board_results import (
    ENTRIES_FOLDER,
    BoardEntry,
    BoardResults,
    board_standing,
    entry_folder,
    unloaded_record,
)
from ridebench.scoring.results import RESULTS_FILE, EpisodeResult, agree, same_result
from ridebench.scoring.stored import (
    StoredScores,
    StoredTask,
    differing,
    find_instance,
    kind_of,
    rows_by_task,
    stated_keys,
)
from ridebench.scoring.suite_results import SCORE_FORMAT, ContestResults

_SHARED_WITH_ENTRY = ContestResults.model_fields.keys() - {"kind", "version"}


class StoredBoard:
    """The files that `score` wrote for many entries.

    `moved` are instances that may no longer be where the files say.
    """

    def __init__(self, path: Path, moved: Sequence[Instance] = ()) -> None:
        self.path = path
        self.results = results = BoardResults.read(path / RESULTS_FILE, SCORE_FORMAT)
        self.entries = results.entries
        self.present = [entry for entry in self.entries if (path / entry.folder).exists()]
        """The others have been withdrawn."""
        is_hidden = results.secret_sha256 is not None
        self.tasks = [
            StoredTask(path, task, rows, find_instance(path, task, moved), results.split, is_hidden)
            for task, rows in zip(results.tasks, rows_by_task(path, results.tasks), strict=True)
        ]
        """With the rows of all entries and references."""
        self.instances = [*(task.instance for task in self.tasks if task.instance), *moved]

    @cached_property
    def scores(self) -> dict[str, StoredScores]:
        """The scored submission of each entry that has its folder, by name."""
        return {
            entry.name: StoredScores(self.path / entry.folder, self.instances)
            for entry in self.present
            if not entry.error
        }

    def problems(self) -> list[str]:
        """What is wrong, as far as that shows without the events."""
        return self._figure_problems(self.scores) or list(self._folder_problems())

    def problems_for_adding(self) -> list[str]:
        """The same for what a new board is made from. Entries' folders may have been deleted.

        Each entry's folder repeats the references, so one is checked in full. Of the others only
        the rows are used, which must be the board's.
        """
        return self._figure_problems(list(self.scores)[:1])

    def _figure_problems(self, in_full: Collection[str]) -> list[str]:
        found = [f"{task.title}: {text}" for task in self.tasks for text in task.problems()]
        return found or [
            *(
                f"{entry.folder}: {text}"
                for entry in self.entries
                if entry.name in self.scores
                for text in self._entry_problems(entry, entry.name in in_full)
            ),
            *differing(self.results, self._standing()),
        ]

    def _references(self, task: StoredTask) -> list[EpisodeResult]:
        """The rows of one of its tasks that are no entry's."""
        names = {entry.name for entry in self.entries}
        return [row for row in task.rows if row.policy not in names]

    def _entry_problems(self, entry: BoardEntry, in_full: bool) -> list[str]:
        stored = self.scores[entry.name]
        is_readable = not in_full and all(task.is_complete for task in stored.tasks)
        return ([] if is_readable else stored.problems()) or list(self._unlike(entry))

    def _standing(self) -> dict[str, Any]:
        trainings = [task.stated.training_cpu_s for task in self.tasks]
        return board_standing(self.entries, [task.rows for task in self.tasks], trainings)

    def _folder_problems(self) -> Iterator[str]:
        listed = {entry.folder for entry in self.entries}
        found = {
            f"{ENTRIES_FOLDER}/{folder.name}"
            for folder in self.path.glob(f"{ENTRIES_FOLDER}/*")
            if folder.name not in LITTER
        }
        yield from (f"the folder {name} is missing" for name in sorted(listed - found))
        yield from (f"{name} is not on the board" for name in sorted(found - listed))
        for entry in (one for one in self.entries if one.error and one.folder in found):
            if stated_keys(self.path / entry.folder) != unloaded_record(entry, self.results):
                yield f"{entry.folder} does not hold the error that the board states"

    def _unlike(self, entry: BoardEntry) -> Iterator[str]:
        stored = self.scores[entry.name]
        scores, own = stored.results, {task.title: task for task in stored.tasks}
        board, score = (
            one.model_dump(include=_SHARED_WITH_ENTRY) for one in (self.results, scores)
        )
        is_same = (board, entry.name, entry.policy) == (score, scores.name, scores.policy)
        if not is_same or own.keys() != {task.title for task in self.tasks}:
            yield f"it is not the score of '{entry.name}' under this board's days and limits"
            return
        for task in self.tasks:
            rows = [row for row in task.rows if row.policy == entry.name] + self._references(task)
            its = {(row.policy, row.episode): row for row in own[task.title].rows}
            if len(rows) != len(its) or not all(
                _is_copy(row, its.get((row.policy, row.episode))) for row in rows
            ):
                yield f"its episodes on {task.title} are not the board's"
            ours, theirs = (one.stated.training_cpu_s for one in (task, own[task.title]))
            if ours.get(entry.name) != theirs.get(entry.name):
                yield f"its training time on {task.title} is not the board's"


class LoneEntry(StoredScores):
    """A scored submission, as a board of one entry."""

    def __init__(self, path: Path, moved: Sequence[Instance]) -> None:
        super().__init__(path, moved)
        name, policy = self.results.name, self.results.policy
        entry = BoardEntry(name=name, policy=policy, folder=entry_folder(name, []))
        self.entries = self.present = [entry]
        self.scores: dict[str, StoredScores] = {name: self}

    problems_for_adding = StoredScores.problems


def open_board(path: Path, moved: Sequence[Instance]) -> StoredBoard | LoneEntry:
    """Whatever `score` wrote there."""
    return StoredBoard(path, moved) if kind_of(path) == "board" else LoneEntry(path, moved)


def _is_copy(row: EpisodeResult, other: EpisodeResult | None) -> bool:
    return (
        other is not None
        and same_result(row, other)
        and agree(row.cpu_seconds, other.cpu_seconds)
        and (row.failure, row.usage) == (other.failure, other.usage)
    )
