"""A report as one HTML page."""

import base64
import re
from typing import Any

import jinja2
from markupsafe import Markup

from ridebench.common.errors import counted
from ridebench.common.overrides import value_text
from ridebench.common.version import __version__
from ridebench.instance.manifest import Manifest, facts
from ridebench.reporting import figures
from ridebench.reporting.contents import Contents, Section
from ridebench.reporting.drawing import VERMILION, SvgWriter, elide
from ridebench.reporting.inputs import Entry, Log
from ridebench.reporting.labels import DIFFERENCE
from ridebench.reporting.leaderboard import Leaderboard, folder_names
from ridebench.reporting.maps import FINE, NetworkMap
from ridebench.reporting.operations import Operations, replay
from ridebench.reporting.sweep_figures import of_sweep
from ridebench.reporting.sweep_tables import sweep_tables
from ridebench.reporting.sweeps import SweepSection
from ridebench.reporting.table_formats import TABLE_FORMATS, Table, one_line
from ridebench.reporting.tables import card_tables, leaderboard_table
from ridebench.scoring.statistics import EXPLANATIONS

# A span of a replay takes about 18 bytes.
_SPANS_A_PAGE, _SPANS_A_REPLAY = 80_000, 16_000
_LONGEST_FAILURE, _LONGEST_LIST = 2_000, 400


def render_page(contents: Contents) -> str:
    """The page after its doctype, with its style, script and data inside."""
    maps = figures.network_maps(contents)
    replays = sum(len(s.operations.days) for s in contents.sections if s.operations)
    max_spans = min(_SPANS_A_REPLAY, 1 + _SPANS_A_PAGE // max(replays, 1))

    def view(section: Section) -> dict[str, Any]:
        shown = _board_view(section.board) | {"checked": section.checked, "operations": None}
        if found := section.operations:
            shown["operations"] = _operations_view(found, maps[found.instance.path], max_spans)
        return shown

    names = folder_names([source.folder for source in contents.sources])
    return _template().render(
        version=__version__,
        sources=[(names[source.folder], source.version) for source in contents.sources],
        boards=[view(section) for section in contents.sections],
        pairs=contents.pairs,
        sweeps=[_sweep_view(sweep) for sweep in contents.sweeps],
        cards=[_card_view(one._manifest, maps[one.path]) for one in contents.instances],
    )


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
    environment.globals["svg"] = SvgWriter()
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
        "figures": figures.of_leaderboard(board),
        "failures": _failures({s.policy: s.entries for s in board.standings}),
    }


def _failures(policies: dict[str, list[Entry]]) -> list[tuple[str, int, list[str]]]:
    """For each policy that failed, how often, and the lines of its first failure."""
    return [
        (policy, len(failures), elide(failures[0], _LONGEST_FAILURE).splitlines())
        for policy, entries in policies.items()
        if (failures := [row.failure for entry in entries for row in entry.rows if row.failure])
    ]


def _sweep_view(sweep: SweepSection) -> dict[str, Any]:
    """The grid, the shares and differences as figures and tables, and the other measures."""
    stated, charts, first = sweep.stated, of_sweep(sweep), sweep.cells[0].conditions
    entries = {name: [cell.outcomes[name].entry for cell in sweep.cells] for name in sweep.policies}
    why = stated.cells[0].no_interval
    return {
        "title": sweep.title,
        "instance": stated.instance,
        "digest": stated.digest,
        "size": f"{counted(len(sweep.cells), 'cell')} of {first.episodes_text}",
        "grid": [
            f"{key} = {elide(', '.join(map(value_text, values)), _LONGEST_LIST)}"
            for key, values in stated.grid.items()
        ],
        "baseline": sweep.baseline if len(sweep.policies) > 1 else None,
        "no_interval": why and EXPLANATIONS[why],
        "has_scales": len({cell.conditions.days for cell in sweep.cells}) > 1,
        "transfers": stated.transfers,
        "checked": sweep.checked,
        "left_out": sweep.left_out,
        "failures": _failures(entries),
        "shares": charts.pop("share") + charts.pop(DIFFERENCE, []),
        "tables": sweep_tables(sweep),
        "others": [chart for some in charts.values() for chart in some],
    }


def _card_view(manifest: Manifest, network: NetworkMap) -> dict[str, Any]:
    """The facts, map, tables and fit."""
    topics = {
        topic: lines[:1] if topic == "held out" else lines
        for topic, lines in facts(manifest).items()
        if topic not in ("dropped", "repaired")  # The tables have these.
    }
    return {
        "title": manifest.id,
        "description": manifest.description,
        "facts": topics,
        "map": figures.network_chart(network),
        "tables": card_tables(manifest),
        "fit": figures.of_fit(manifest),
    }


def _operations_view(operations: Operations, network: NetworkMap, max_spans: int) -> dict[str, Any]:
    """Figures for all policies together and for each, and the data of their replays."""
    logs = operations.first_logs
    replays = [replay(log, network.points, max_spans) for log in logs.values()]
    policies = [
        {
            "label": label,
            "activity": figures.activity(operations, label),
            "lost": figures.lost_requests(operations, label, network),
            "selection": _selection(played, log),
        }
        for (label, log), played in zip(logs.items(), replays, strict=True)
    ]
    colours = {"colours": figures.VEHICLE_COLOURS, "lost_colour": VERMILION}
    return {
        "episodes": operations.episodes,
        "clock": operations.clock,
        "charts": figures.through_the_episode(operations),
        "demand": figures.demand(operations, network),
        "stage": figures.replay_stage(operations, network),
        "policies": policies,
        "data": operations.clock._asdict() | colours | {"scale": 1 / FINE, "replays": replays},
    }


def _selection(played: dict[str, Any], log: Log) -> str:
    shown, fleet, every = len(played["tracks"]), played["fleet"], played["every"]
    vehicles = "every vehicle" if shown == fleet else f"the first {shown:,} of {fleet:,} vehicles"
    lost = "every lost request" if every == 1 else f"one lost request in {every:,}"
    empty = "" if len(log.events) else " Its log is empty: the policy failed, or did nothing."
    return f"Episode {log.episode.number}, with {vehicles} and {lost}.{empty}"
