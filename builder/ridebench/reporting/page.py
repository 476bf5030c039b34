"""What a report holds, and its form as one HTML page."""

import base64
import re
from collections.abc import Iterable
from typing import Any, Final, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from ridebench.common.version import __version__
from ridebench.instance.instance import Instance, InstanceLike
from ridebench.instance.manifest import Holdout, Manifest, facts
from ridebench.instance.travel import HOUR_S
from ridebench.reporting import charts as svg
from ridebench.reporting.charts import (
    ACTIVITY_COLOURS,
    Figure,
    NetworkMap,
    activity_chart,
    dot_plot,
    learning_curve,
    line_chart,
    shorten,
    tag,
)
from ridebench.reporting.inputs import Conditions, Log, ResultsFolder, read_sources
from ridebench.reporting.leaderboard import Leaderboard, folder_names, merge, rank
from ridebench.reporting.operations import ACTIVITIES, IDLE, Operations, operations, replay
from ridebench.reporting.tables import (
    TABLE_FORMATS,
    Table,
    card_tables,
    leaderboard_table,
    one_line,
    paired_tables,
)
from ridebench.scoring.statistics import EXPLANATIONS, Estimate

PAGE_MARK: Final = "<!DOCTYPE html>\n<!-- ridebench report -->"
# A span of a replay takes about 18 bytes.
_SPANS_A_PAGE, _SPANS_A_REPLAY = 80_000, 16_000
_LONGEST_FAILURE = 2_000
# The chart's pale grey would vanish on the map.
_VEHICLE_COLOURS = [*ACTIVITY_COLOURS[:IDLE], "#555b63"]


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
            return f"{stated} No event log was rechecked: {self._why_no_logs()}"
        (task,) = self.board.field.tasks
        count, policies = self.operations.episodes, list(self.operations.days)
        every_episode, everyone = count == task.episodes, len(policies) == len(self.board.standings)
        episodes = (
            "every episode" if every_episode else f"the first {count} of {task.episodes} episodes"
        )
        whose = "every policy" if everyone else ", ".join(policies)
        rest = "" if every_episode and everyone else " The rest is as the files state it."
        return f"{stated} The verifier rechecked the events of {episodes} of {whose}.{rest}"

    def _why_no_logs(self) -> str:
        if self.board.field.tasks[0].secret_sha256:
            return "hidden episodes leave none, so there are no day charts or maps."
        return "the instance has moved or changed. Name its folder too, for day charts and maps."


class Contents(NamedTuple):
    """Sections, and the instances that get a data card."""

    sources: list[ResultsFolder]
    sections: list[Section]
    named: list[Instance]

    @property
    def instances(self) -> list[Instance]:
        """Those named and those of the tasks, each once."""
        found = [section.instance for section in self.sections if section.instance]
        return list({instance.path: instance for instance in (*self.named, *found)}.values())

    @property
    def pairs(self) -> list[Table]:
        """Settings of one instance beside each other."""
        return paired_tables([section.board for section in self.sections])

    def tables(self) -> list[Table]:
        """The leaderboards, and the tables of the instances that were named."""
        cards = [table for instance in self.named for table in card_tables(instance._manifest)]
        boards = [leaderboard_table(section.board) for section in self.sections]
        return [*boards, *self.pairs, *cards]


def gather(given: Iterable[InstanceLike]) -> Contents:
    """Read, check, merge and rank."""
    sources, named = read_sources(given)
    sections = []
    for board in map(rank, merge(sources)):
        instance = None if board.is_suite else _instance(board.field.tasks[0], sources)
        sections.append(Section(board, instance, operations(board, instance) if instance else None))
    return Contents(sources, sections, named)


def _instance(wanted: Conditions, sources: list[ResultsFolder]) -> Instance | None:
    tasks = (task for source in sources for task in source.tasks if task.conditions == wanted)
    return next(filter(None, (task.instance for task in tasks)), None)


def render_page(contents: Contents) -> str:
    """The whole page, with its style, script and data inside."""
    instances = contents.instances
    maps = {one.path: NetworkMap(one, f"network-{n}") for n, one in enumerate(instances)}
    replays = sum(len(s.operations.days) for s in contents.sections if s.operations)
    most_spans = min(_SPANS_A_REPLAY, 1 + _SPANS_A_PAGE // max(replays, 1))

    def view(section: Section) -> dict[str, Any]:
        shown = _board_view(section.board) | {"checked": section.checked, "operations": None}
        if found := section.operations:
            shown["operations"] = _operations_view(found, maps[found.instance.path], most_spans)
        return shown

    names = folder_names([source.folder for source in contents.sources])
    body = _template().render(
        version=__version__,
        sources=[(names[source.folder], source.version) for source in contents.sources],
        boards=[view(section) for section in contents.sections],
        pairs=contents.pairs,
        cards=[_card_view(one._manifest, maps[one.path]) for one in instances],
        networks=[network.definition() for network in maps.values()],
    )
    return f"{PAGE_MARK}\n{body}\n"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ridebench.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"downloads": _downloads, "file_name": _file_name}
    return environment.get_template("page.html")


def _printable(value: object) -> object:
    return one_line(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _downloads(table: Table) -> list[tuple[str, str, str]]:
    """The name, file name and data URL of the table in each format."""
    return [
        (
            form.name,
            _file_name(table.title) + suffix,
            f"data:{form.media_type};charset=utf-8;base64,"
            + base64.b64encode(form.write([table]).encode()).decode(),
        )
        for suffix, form in TABLE_FORMATS.items()
    ]


def _file_name(title: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", title.lower()))[:100]


def _board_view(board: Leaderboard) -> dict[str, Any]:
    """The table, its figures, and each policy's first failure."""
    return {
        "title": board.title,
        "tasks": board.field.tasks,
        "table": leaderboard_table(board),
        "no_interval": board.no_interval and EXPLANATIONS[board.no_interval],
        "figures": _figures(board) + _curves(board),
        "failures": [
            (standing, shorten(failures[0], _LONGEST_FAILURE).splitlines())
            for standing in board.standings
            if (failures := [r.failure for e in standing.entries for r in e.rows if r.failure])
        ],
    }


def _curves(board: Leaderboard) -> list[Figure]:
    return [
        Figure(
            f"Learning curve of {shorten(standing.policy, 30)}",
            f"{curve[-1].seconds / 60:,.1f} minutes of training. Its episodes include exploration. "
            "The dot is the checkpoint that was scored.",
            learning_curve(curve),
        )
        for standing in board.standings
        if not board.is_suite and (curve := standing.entries[0].curve)
    ]


def _figures(board: Leaderboard) -> list[Figure]:
    if len(board.standings) < 2:
        return []
    shares = {standing.policy: [standing.share] for standing in board.standings}
    differences = {s.policy: [s.difference or Estimate(mean=0)] for s in board.standings}
    axis = f"Share less that of {shorten(board.baseline, 20)} (percentage points)"
    return [
        Figure(
            "Share",
            "The intervals include the variation between days, which all policies share.",
            dot_plot(shares, "Reward as a share of the value offered (%)", 100),
        ),
        Figure(
            f"Difference to {board.baseline}",
            "Paired by episode, which removes that variation.",
            dot_plot(differences, axis, 100),
        ),
    ]


def _card_view(manifest: Manifest, network: NetworkMap) -> dict[str, Any]:
    """The facts, map, tables and fit."""
    holdout = manifest.fit.holdout
    topics = {
        topic: lines[:1] if topic == "held out" else lines
        for topic, lines in facts(manifest).items()
        if topic not in ("dropped", "repaired")  # The tables have these.
    }
    return {
        "title": manifest.id,
        "description": manifest.description,
        "facts": topics,
        "map": Figure("Network", f"Nodes and arcs. {network.omitted}", network.plain()),
        "tables": card_tables(manifest),
        "fit": _fit(holdout) if holdout and holdout.distances else None,
    }


def _fit(holdout: Holdout) -> Figure:
    rows = {
        name: [Estimate(mean=distance.model), Estimate(mean=distance.noise)]
        for name, distance in holdout.distances.items()
    }
    return Figure(
        "Fit against held-out days",
        "A dot near its ring means that the model's misfit is within chance.",
        dot_plot(
            rows,
            "Total variation distance from the held-out trips",
            series=["to the model", "to other real trips"],
        ),
    )


def _operations_view(
    operations: Operations, network: NetworkMap, most_spans: int
) -> dict[str, Any]:
    """Figures for all policies together and for each, and the data of their replays."""
    requests = next(iter(operations.days.values())).requests_by_node
    most = float(network.totals(requests).max())
    replays = [replay(log, network.points, most_spans) for log in operations.first_logs.values()]
    policies = [
        {
            "label": label,
            "activity": Figure(
                f"Fleet activity of {label}",
                "Each vehicle's time, by what it was doing.",
                activity_chart(operations.clock, day.vehicles),
            ),
            "lost": Figure(
                f"Requests lost by {label}",
                f"{day.lost_by_node.sum():,.0f} an episode, on the scale of the demand.",
                network.bubbles("lost requests", day.lost_by_node, most, svg.VERMILION),
            ),
            "selection": _selection(played, operations.first_logs[label]),
        }
        for (label, day), played in zip(operations.days.items(), replays, strict=True)
    ]
    return {
        "episodes": operations.episodes,
        "clock": operations.clock,
        "charts": _charts(operations),
        "demand": Figure(
            "Demand",
            f"{requests.sum():,.0f} requests an episode, at their origins. {network.pooled}",
            network.bubbles("requests", requests, most, svg.BLUE),
        ),
        "stage": Figure("Replay", "", network.stage(_replay_keys(operations))),
        "policies": policies,
        "data": operations.clock._asdict()
        | {"colours": _VEHICLE_COLOURS, "lost_colour": svg.VERMILION, "replays": replays},
    }


def _charts(operations: Operations) -> list[Figure]:
    clock, days = operations.clock, operations.days
    hours = np.diff(clock.edges_s) / HOUR_S
    offered = ("offered", next(iter(days.values())).offered / hours)
    fares = {label: day.fares / hours for label, day in days.items()}
    waits = {label: day.mean_wait_s for label, day in days.items()}
    return [
        Figure(
            "Reward",
            "The fares of the requests served, before any costs, at the time of the request.",
            line_chart(clock, fares, "Fares ($ an hour)", offered),
        ),
        Figure(
            "Waits",
            "From request to pickup, over the requests served.",
            line_chart(clock, waits, "Mean wait (s)"),
        ),
    ]


def _replay_keys(operations: Operations) -> list[tuple[str, Markup]]:
    seen = np.any([day.vehicles.any(axis=1) for day in operations.days.values()], axis=0)
    keys = [
        (ACTIVITIES[n], tag("circle", cx=16, r=4.5, fill=_VEHICLE_COLOURS[n]))
        for n in np.flatnonzero(seen)
    ]
    cross = tag("path", d="M12-4l8 8m0-8l-8 8", stroke=svg.VERMILION, stroke_width=2)
    return [*keys, ("lost request", cross)]


def _selection(played: dict[str, Any], log: Log) -> str:
    shown, fleet, every = len(played["tracks"]), played["fleet"], played["every"]
    vehicles = "every vehicle" if shown == fleet else f"the first {shown:,} of {fleet:,} vehicles"
    lost = "every lost request" if every == 1 else f"one lost request in {every:,}"
    empty = "" if len(log.events) else " Its log is empty: the policy failed, or did nothing."
    return f"Episode 0, with {vehicles} and {lost}.{empty}"
