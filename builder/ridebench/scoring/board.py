"""Scoring many entries into one board, and playing only what an earlier board lacks."""

import json
import os
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final

from ridebench.common.columns import to_table
from ridebench.common.errors import InputError, counted, log, track
from ridebench.common.output import FolderKind
from ridebench.common.workers import Workers
from ridebench.policies.registry import NAMES, PolicyLike
from ridebench.scoring.board_results import (
    ENTRIES_FOLDER,
    BoardCard,
    BoardEntry,
    BoardResults,
    board_standing,
    entry_folder,
    unloaded_record,
)
from ridebench.scoring.checkpoint import Checkpoint
from ridebench.scoring.contest import SCORE_FOLDER, Contest, PlayedEntry, TaskPart, write_score
from ridebench.scoring.entries import Admission, Entrant
from ridebench.scoring.policy_spec import PolicySpec, given_name, text_of
from ridebench.scoring.references import references_edition
from ridebench.scoring.results import EPISODES_FILE, RESULTS_FILE, write_results
from ridebench.scoring.stored import StoredScores, kind_of
from ridebench.scoring.stored_board import open_board
from ridebench.scoring.suite_results import Scores

# A scored submission can become a board, as its first entry.
BOARD_FOLDER: Final = FolderKind(
    "other results",
    RESULTS_FILE,
    [EPISODES_FILE],
    {ENTRIES_FOLDER: SCORE_FOLDER, **SCORE_FOLDER.collections},
)
_ANEW = "Name another folder, or start the board anew with --overwrite (in Python, overwrite=True)."
_LONGEST_NAME = 60


@dataclass
class EarlierBoard:
    """What the output folder holds, as far as it is of use."""

    entries: list[BoardEntry] = field(default_factory=list)
    scores: dict[str, StoredScores] = field(default_factory=dict)
    references: dict[str, TaskPart] = field(default_factory=dict)
    """By the task's name."""


def earlier_board(path: Path | None, contest: Contest, overwrite: bool) -> EarlierBoard:
    """With `overwrite`, only the references are kept, and only on the very same days."""
    if path is None or kind_of(path) not in ("board", "score"):
        return EarlierBoard()
    if not overwrite:
        return _read_earlier(path, contest, keeps_entries=True)
    with suppress(InputError):
        return _read_earlier(path, contest, keeps_entries=False)
    return EarlierBoard()


def _read_earlier(path: Path, contest: Contest, keeps_entries: bool) -> EarlierBoard:
    board = open_board(path, [task.instance for task in contest.tasks])
    stated = board.results
    for problem in board.problems_for_adding():
        raise InputError(
            f"{path}: {problem}. Restore the folder; or, if an entry's folder is named here, "
            f"delete that to have the entry played again. {_ANEW}"
        )
    days = {(t.name, t.digest, len(n)) for t, n in zip(contest.tasks, contest.numbers, strict=True)}
    met = {(t.title, t.stated.task_digest, t.stated.episodes): t for t in board.tasks}
    is_same = {
        "with another release's references": stated.references_edition == references_edition(),
        "with another secret" if stated.secret_sha256 else "without a secret": (
            stated.secret_sha256 == contest.secret_sha256
        ),
        f"on the {stated.split} split": stated.split == contest.split,
    }
    if keeps_entries:
        is_same["on other tasks, rules or episodes"] = days == met.keys()
        is_same["under other limits"] = stated.limits == contest.limits
    if other := [text for text, same in is_same.items() if not same]:
        raise InputError(
            f"{path} was scored {' and '.join(other)}, so its results cannot stand beside these. "
            f"{_ANEW}"
        )
    names = {entry.name for entry in board.entries}
    references = {
        task.title: TaskPart.stored_in(task, task.stated.policies.keys() - names)
        for key, task in met.items()
        if key in days
    }
    return EarlierBoard(*((board.present, board.scores) if keeps_entries else ([], {})), references)


def score_board(
    given: Sequence[tuple[str | None, PolicyLike]],
    admission: Admission,
    earlier: EarlierBoard,
    workers: Workers,
    checkpoint: Checkpoint,
    path: Path | None,
) -> BoardCard:
    """Add the `given` entries, each with its label if it has one, to the earlier board."""
    contest, entries = admission.contest, {entry.name: entry for entry in earlier.entries}
    new = list(_to_play(given, admission, earlier))
    for entrant, name in zip(new, _names(new, earlier.entries), strict=True):
        taken = [entry.folder for entry in entries.values() if entry.name != name]
        entrant.label = name
        entries[name] = BoardEntry(
            name=name,
            policy=text_of(entrant.source),
            folder=entries[name].folder if name in entries else entry_folder(name, taken),
            error=entrant.error,
            policy_files=entrant.files if entrant.error else {},
        )
    replaced = {entrant.label for entrant in new}
    kept = {name: one for name, one in earlier.scores.items() if name not in replaced}
    if kept:
        log.info("Keeping %s from %s.", counted(len(kept), "score"), path)
    specs = [_labelled(entrant) for entrant in new if entrant.error is None]
    played, references = contest.play(specs, earlier.references, workers, checkpoint)
    fresh = {one.jobs[0].spec.label: one for one in played}
    scored = {name: _kept_entry(one, contest) for name, one in kept.items()} | fresh
    parts = [
        TaskPart.joined([*(scored[name].parts[at] for name in entries if name in scored), others])
        for at, others in enumerate(references)
    ]
    results = _results(contest, list(entries.values()), parts, path)
    failures = {
        name: [f"Entry '{name}': {entry.error}"] if entry.error else scored[name].failures
        for name, entry in entries.items()
    }
    confinements = {name: str(one.results.confinement) for name, one in kept.items()}
    confinements |= {name: str(one.jobs[0].spec.confinement) for name, one in fresh.items()}
    card = BoardCard(results, contest.columns(parts), failures, confinements)
    if path is None:
        return card
    with BOARD_FOLDER.writing(path, overwrite=True) as folder:
        for name, entry in entries.items():
            place, final = folder / entry.folder, path / entry.folder
            if name in kept:
                shutil.copytree(kept[name].path, place)
            elif name in fresh:
                scores, own = contest.scores(fresh[name], references, final)
                write_score(fresh[name], scores, contest.columns(own), checkpoint, place, final)
            else:
                place.mkdir(parents=True)
                record = json.dumps(unloaded_record(entry, results), indent=2)
                (place / RESULTS_FILE).write_text(record + "\n", encoding="utf-8")
        write_results(folder, results, to_table(card._episodes))
    return card


def _to_play(
    given: Sequence[tuple[str | None, PolicyLike]], admission: Admission, earlier: EarlierBoard
) -> Iterator[Entrant]:
    """The entries that are new or have changed, each after a trial start."""
    labels = {label for label, _ in given}
    known = {_identity(e.policy): e.name for e in earlier.entries if e.name not in labels}
    keys = Counter(label or (_identity(source),) for label, source in given)
    for label, source in given:
        if keys[label or (_identity(source),)] > 1:
            raise InputError(
                f"The entry {label or text_of(source)} is given twice. Leave one out; or in "
                "Python, give a dictionary with a label for each."
            )
    rivals = [*(source for _, source in given), *(entry.policy for entry in earlier.entries)]
    admission = admission.among(rivals)
    for label, source in track(given, "Loading"):
        entrant = admission.entrant(source, label or known.get(_identity(source)))
        if entrant.label and (stored := earlier.scores.get(entrant.label)):
            was = stored.results
            if entrant.specs and admission.contest.fingerprint(entrant.specs) == was.fingerprint:
                continue
            if was.policy == text_of(source) and _only_lacks_rights(entrant, was):
                log.warning(
                    "'%s' keeps the score that it got when it was %s. To play it without that, "
                    "delete its folder from the board.",
                    *(was.name, was.confinement),
                )
                continue
            if was.policy == text_of(source) and _is_lost(entrant, was):
                raise InputError(
                    f"'{was.name}' has a score, but {text_of(source)} cannot be found from here. "
                    "Run the command from the same folder as before, or leave the entry out."
                )
            log.warning("'%s' has changed, so its score is replaced.", was.name)
        admission.try_to_start(entrant)
        yield entrant


def _only_lacks_rights(entrant: Entrant, was: Scores) -> bool:
    """Whether it is unchanged, but was scored with an --allow, --env or --trust that it lacks."""
    had, has = was.confinement, entrant.specs[0].confinement if entrant.specs else None
    if had is None or has is None or has.method == "trusted":
        return False
    lost = [Path(path).expanduser() for path in had.allow if path not in has.allow]
    files = was.policy_files.items()
    rest = {name for name, _ in files if not any(map(Path(name).is_relative_to, lost))}
    is_unchanged = entrant.files.items() <= files and rest <= entrant.files.keys()
    return is_unchanged and bool(lost or set(had.env) - set(has.env) or had.method == "trusted")


def _is_lost(entrant: Entrant, was: Scores) -> bool:
    """Whether its main file or its weights are gone, as they are from a wrong current folder."""
    main = next(iter(was.policy_files), None)
    return main is not None and main not in entrant.files and not Path(main).exists()


def _identity(source: PolicyLike) -> str:
    """Equal for all spellings of an entry's path."""
    place, _, name = text_of(source).rpartition(":")
    is_file = place.endswith(".py") and not place.startswith("exec:")
    return f"{os.path.abspath(Path(place).expanduser())}:{name}" if is_file else text_of(source)  # noqa: PTH100


def _names(new: Sequence[Entrant], earlier: Sequence[BoardEntry]) -> Iterator[str]:
    """An entry gets its own name unless another has a claim to it, lest one pose as another."""
    labels = (*NAMES, *(e.name for e in earlier), *(e.label or "" for e in new))
    taken, unlabelled = {name.casefold() for name in labels}, [e for e in new if not e.label]
    places = Counter(_folded(e.place_name) for e in unlabelled)
    claims = Counter(n for e in unlabelled for n in {_folded(e.own_name), _folded(e.place_name)})
    claims.update(_folded(given_name(e.policy)) for e in earlier)
    for entrant in new:
        name = stem = entrant.label or entrant.own_name[:_LONGEST_NAME]
        if not entrant.label:
            if claims[_folded(name)] > 1 or name.casefold() in taken:
                is_shared = places[_folded(entrant.place_name)] > 1
                place = entrant.file_name if is_shared else entrant.place_name
                name = stem = place[:_LONGEST_NAME]
            copies = 1
            while name.casefold() in taken:
                copies += 1
                name = f"{stem}-{copies}"
        taken.add(name.casefold())
        yield name


def _folded(name: str) -> str:
    return name[:_LONGEST_NAME].casefold()


def _labelled(entrant: Entrant) -> list[PolicySpec]:
    return [replace(spec, label=str(entrant.label)) for spec in entrant.specs]


def _kept_entry(stored: StoredScores, contest: Contest) -> PlayedEntry:
    tasks = {task.title: task for task in stored.tasks}
    parts = {
        t.name: TaskPart.stored_in(tasks[t.name], [stored.results.name]) for t in contest.tasks
    }
    failures = [f"{name}: {r.failure}" for name, p in parts.items() for r in p.rows if r.failure]
    return PlayedEntry([], list(parts.values()), failures)


def _results(
    contest: Contest, entries: list[BoardEntry], parts: list[TaskPart], out: Path | None
) -> BoardResults:
    tasks = contest.task_results(parts, out)
    return BoardResults(
        **contest.stated(tasks),
        kind="board",
        entries=entries,
        tasks=tasks,
        **board_standing(
            entries, [part.rows for part in parts], [part.training_cpu_s for part in parts]
        ),
    )
