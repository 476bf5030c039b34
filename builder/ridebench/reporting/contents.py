"""What a report holds, whatever its form."""

from collections.abc import Iterable
from typing import NamedTuple

from ridebench.instance.instance import Instance, InstanceLike
from ridebench.reporting.hidden_days import Disclosure, with_events
from ridebench.reporting.inputs import Conditions, ResultsFolder, read_sources
from ridebench.reporting.leaderboard import Leaderboard, merge, rank
from ridebench.reporting.operations import Operations, operations
from ridebench.reporting.sweep_tables import full_sweep_tables, sweep_tables
from ridebench.reporting.sweeps import SweepSection, sweep_sections
from ridebench.reporting.table_formats import Table
from ridebench.reporting.tables import card_tables, leaderboard_table, paired_tables


class Section(NamedTuple):
    """A leaderboard; for a task also its instance and operations, if they can be had."""

    board: Leaderboard
    instance: Instance | None = None
    operations: Operations | None = None

    @property
    def checked(self) -> str:
        """How far the numbers were checked."""
        stated = "Means were recomputed from episodes.parquet, and agree with results.json."
        if self.board.is_suite:
            return f"{stated} Each task says which event logs were rechecked."
        if self.operations is None:
            return f"{stated} No event log was rechecked: {self._why_no_logs}"
        (task,) = self.board.field.tasks
        count, policies = len(self.operations.episodes), list(self.operations.days)
        episodes, everyone = task.part_text(count), len(policies) == len(self.board.standings)
        whose = "every policy" if everyone else ", ".join(policies)
        rest = "" if count == task.episodes and everyone else " The rest is as the files state it."
        if task.secret_sha256:
            rest += (
                " Those events come from playing again with the secret. What is drawn from them "
                "gives the hidden days away, so publish it only once the secret is public."
            )
        rest += "".join(
            f" {standing.policy} was played by another simulator"
            + (", and its allowed moves are unchecked." if entry.physics_only else ".")
            for standing in self.board.standings
            if (entry := standing.entries[0]).external
        )
        return f"{stated} The verifier rechecked the events of {episodes} of {whose}.{rest}"

    @property
    def _why_no_logs(self) -> str:
        """If it is a task without `operations`: the cause, and the remedy."""
        entries = [standing.entries[0] for standing in self.board.standings]
        if not self.instance:
            return "the instance has moved or changed. Name its folder too, for charts and maps."
        if not self.board.field.tasks[0].secret_sha256:
            return "reference policies leave none, and no entry could be loaded."
        if reasons := [f"{one.name}: {one.why_no_events}" for one in entries if one.why_no_events]:
            return f"no entry repeats its hidden episodes. {' '.join(reasons)}"
        return (
            "hidden episodes leave none, so there are no comparisons, day charts or maps. For "
            "those, give `ridebench report` the secret with --secret-file, in the folder in which "
            "`score` was run."
        )


class Contents(NamedTuple):
    """Sections, sweeps, and the instances that get a data card."""

    sources: list[ResultsFolder]
    sections: list[Section]
    sweeps: list[SweepSection]
    named: list[Instance]

    @property
    def instances(self) -> list[Instance]:
        """Those named and those of the tasks, each once."""
        found = [part.instance for part in self.sections if part.instance]
        found += [sweep.instance for sweep in self.sweeps if sweep.instance]
        return list({instance.path: instance for instance in (*self.named, *found)}.values())

    @property
    def pairs(self) -> list[Table]:
        """Settings of one instance beside each other."""
        return paired_tables([(section.board, section.instance) for section in self.sections])

    def tables(self, in_full: bool = False) -> list[Table]:
        """The leaderboards, the paired settings, the sweeps, and the named instances' tables.

        With `in_full`, a sweep has all its measures, which only CSV has room for.
        """
        cards = [table for instance in self.named for table in card_tables(instance._manifest)]
        boards = [leaderboard_table(section.board) for section in self.sections]
        of_sweep = full_sweep_tables if in_full else sweep_tables
        sweeps = [table for sweep in self.sweeps for table in of_sweep(sweep)]
        return [*boards, *self.pairs, *sweeps, *cards]


def gather(given: Iterable[InstanceLike], disclosure: Disclosure | None = None) -> Contents:
    """Read, check, merge and rank."""
    sources, named = read_sources(given)
    if disclosure:
        merge([source for source in sources if not source.sweep])  # refuses before any is played
        sources = with_events(sources, disclosure)
    seed = disclosure.secret.seed if disclosure else None
    ranked, sections = [source for source in sources if not source.sweep], []
    for board in map(rank, merge(ranked)):
        instance = None if board.is_suite else _instance(board.field.tasks[0], ranked)
        found = operations(board, instance, seed) if instance else None
        sections.append(Section(board, instance, found))
    return Contents(sources, sections, sweep_sections(sources), named)


def _instance(wanted: Conditions, sources: list[ResultsFolder]) -> Instance | None:
    tasks = (task for source in sources for task in source.tasks if task.conditions == wanted)
    return next(filter(None, (task.instance for task in tasks)), None)
