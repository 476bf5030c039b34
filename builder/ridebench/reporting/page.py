"""A report as one HTML page."""

import base64
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from ridebench.common.errors import counted, log
from ridebench.common.overrides import value_text
from ridebench.common.version import __version__
from ridebench.instance.manifest import Manifest, facts
from ridebench.instance.rules import DEFAULT_SETTING
from ridebench.reporting import drawing, figures
from ridebench.reporting.comparison import Comparison, comparisons
from ridebench.reporting.contents import Contents, Section
from ridebench.reporting.inputs import Conditions, Entry, Log
from ridebench.reporting.labels import DIFFERENCE, disruption_text, elide, listed, one_line, slug
from ridebench.reporting.leaderboard import Leaderboard, folder_names
from ridebench.reporting.maps import FINE, NetworkMap
from ridebench.reporting.operations import ACTIVITIES, Operations
from ridebench.reporting.replay import COUNTERS, page_bytes, replays_within
from ridebench.reporting.rule_words import duration_text, rules_in_words
from ridebench.reporting.sweep_figures import of_sweep
from ridebench.reporting.sweep_tables import sweep_tables
from ridebench.reporting.sweeps import SweepSection
from ridebench.reporting.table_formats import TABLE_FORMATS, Table
from ridebench.reporting.tables import card_tables, lead_text, leaderboard_table
from ridebench.scoring.mean_measures import TIMES_NOTE
from ridebench.scoring.statistics import EXPLANATIONS

_LONGEST_FAILURE, _LONGEST_LIST, _LONGEST_FILE, _LONGEST_CHOICE = 2_000, 400, 200, 32
# The spare bytes are for what thinning adds in words.
_MOST_BYTES, _SPARE_BYTES = 19_900_000, 99_000
# Of the page's width, in a font as wide as DejaVu Sans.
_DIGITS_A_LINE = 110
_FONT_MARK = "<!-- font -->"
_OWN_CHARACTERS = frozenset([*map(chr, range(32, 127)), *"±…↑↓"])
_COLOURS = {
    "ink": drawing.INK,
    "grid": drawing.GRID,
    "paper": drawing.PAPER,
    "pair": [drawing.BLUE, drawing.VERMILION],
    "causes": {
        "declined": drawing.ORANGE,
        "unreachable": drawing.GREEN,
        "cancelled": drawing.PINK,
        "unknown": drawing.GREY,
    },
    "activities": list(zip(ACTIVITIES, figures.VEHICLE_COLOURS, strict=True)),
    "lost": drawing.VERMILION,
}


def render_page(contents: Contents) -> str:
    """The page after its doctype. Its replays are thinned until it is under 20 MB."""
    maps = figures.network_maps(contents)
    compared = comparisons(contents.sections, maps)
    tasks = [
        (found, maps[found.task.instance.path].points) for _, _, found in contents.sections if found
    ]
    played = replays_within(tasks, _MOST_BYTES)
    page = _page(contents, maps, compared, played)
    if (size := len(page.encode())) > _MOST_BYTES:
        rest = size - page_bytes(played)
        page = _page(contents, maps, compared, replays_within(tasks, _MOST_BYTES - rest))
        if (size := len(page.encode())) > _MOST_BYTES + _SPARE_BYTES:
            log.warning("The page has %.0f MB. For smaller ones, name fewer sources.", size / 1e6)
    return page


def _page(
    contents: Contents,
    maps: dict[Path, NetworkMap],
    compared: list[Comparison | None],
    played: list[dict[str, Any]],
) -> str:
    """With its style, script and data inside. `played` is for the sections that have events."""
    replays = iter(played)

    def view(section: Section, comparison: Comparison | None) -> dict[str, Any]:
        board, instance, found = section
        shown = _board_view(board) | dict.fromkeys(("rules", "comparison", "operations"))
        if instance:
            shown["rules"] = rules_in_words(instance.task(board.field.tasks[0].setting).rules)
        if instance and found:
            network = maps[instance.path]
            shown["operations"] = _operations_view(board, found, network, next(replays))
            shown["comparison"] = comparison and _comparison_view(comparison, found, network)
        return shown | {"checked": section.checked}

    names = folder_names([source.folder for source in contents.sources])
    page = _template().render(
        version=__version__,
        sources=[(names[source.folder], source.version) for source in contents.sources],
        boards=list(map(view, contents.sections, compared)),
        disruptions=dict(_disruptions(contents.sections)),
        pairs=contents.pairs,
        sweeps=[_sweep_view(sweep) for sweep in contents.sweeps],
        cards=[_card_view(one._manifest, maps[one.path]) for one in contents.instances],
        svg=drawing.SvgWriter(),
        digits_a_line=_DIGITS_A_LINE,
        times_note=TIMES_NOTE,
        colours=_COLOURS,
        in_the_dark=drawing.IN_THE_DARK,
    )
    font = drawing.page_font(_OWN_CHARACTERS | frozenset(page) - {"\n"})
    return page.replace(_FONT_MARK, htmlsafe_json_dumps(font, separators=(",", ":")))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ridebench.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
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
    return elide(slug(title), _LONGEST_FILE).replace("…", "--")


def _board_view(board: Leaderboard) -> dict[str, Any]:
    """The table, its figures, and each policy's first failure."""
    return {
        "title": board.title,
        "tasks": board.field.tasks,
        "table": leaderboard_table(board),
        "lead": lead_text(board),
        "no_interval": board.no_interval and EXPLANATIONS[board.no_interval],
        "figures": figures.of_leaderboard(board),
        "failures": _failures({s.policy: s.entries for s in board.standings}),
        "unloaded": [(name, _lines(error)) for name, error in board.field.unloaded.items()],
    }


def _disruptions(sections: list[Section]) -> Iterator[tuple[Conditions, str]]:
    """Each task's, in words. Without its instance, only those in the setting's name are known."""
    for board, instance, _ in (one for one in sections if not one.board.is_suite):
        (task,) = board.field.tasks
        stated = instance.task(task.setting)._values() if instance else task.changes
        yield task, "; ".join(map(disruption_text, stated.get("disruptions", ())))


def _failures(policies: dict[str, list[Entry]]) -> list[tuple[str, int, list[str]]]:
    """For each policy that failed, how often, and the lines of its first failure."""
    return [
        (policy, len(failures), _lines(failures[0]))
        for policy, entries in policies.items()
        if (failures := [row.failure for entry in entries for row in entry.rows if row.failure])
    ]


def _lines(failure: str) -> list[str]:
    return elide(failure, _LONGEST_FAILURE).splitlines()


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
        "has_same_days": len({cell.conditions.days(sweep.instance) for cell in sweep.cells}) == 1,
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
        if topic not in ("dropped", "repaired", "settings")  # These have parts of their own.
    }
    settings = {
        name: rules_in_words(one, one.disruptions) for name, one in manifest.settings.items()
    }
    return {
        "title": manifest.id,
        "description": manifest.description,
        "facts": topics,
        "settings": settings,
        "default": [line for lines in settings[DEFAULT_SETTING].values() for line in lines],
        "fitted": manifest.fit,
        "map": figures.network_chart(network),
        "tables": card_tables(manifest),
        "fit": figures.of_fit(manifest),
    }


def _comparison_view(
    found: Comparison, operations: Operations, network: NetworkMap
) -> dict[str, Any]:
    """The table of all policies, and the data from which the script draws any two."""
    short = found.board.short_names(_LONGEST_CHOICE)
    return {
        "episodes": found.episodes,
        "choices": [(name, short[name]) for name in found.services],
        "pair": found.first_pair,
        "played": found.played and listed(found.played),
        "left_out": found.left_out,
        "sums_days": found.clock != operations.clock,
        "table": found.table(),
        "stage": figures.difference_stage(network),
        "data": found.as_data(short),
    }


def _operations_view(
    board: Leaderboard, operations: Operations, network: NetworkMap, played: dict[str, Any]
) -> dict[str, Any]:
    """Figures for all policies together and for each, and the data of their replays."""
    short = board.short_names(_LONGEST_CHOICE)
    policies = [
        {
            "activity": figures.activity(operations, label),
            "lost": figures.lost_requests(operations, label, network),
            "selection": _selection(own, logs[0]),
        }
        for (label, logs), own in zip(operations.logs.items(), played["policies"], strict=True)
    ]
    return {
        "episodes": len(operations.episodes),
        "clock": operations.clock,
        "charts": figures.through_the_episode(operations),
        "demand": figures.demand(operations, network),
        "stage": figures.replay_stage(operations, network),
        "counters": COUNTERS,
        "step": duration_text(played["step_s"]),
        "choices": [(label, short[label]) for label in operations.logs],
        "policies": policies,
        "data": played | {"scale": 1 / FINE},
    }


def _selection(played: dict[str, Any], log: Log) -> str:
    every, one_in = played["every"], played["one_in"]
    vehicles = "every vehicle" if every == 1 else f"one vehicle in {every:,}"
    lost = "every lost request" if one_in == 1 else f"one lost request in {one_in:,}"
    whole = " The counters count all." * (every * one_in > 1)
    empty = "" if len(log.events) else " Its log is empty: the policy failed, or did nothing."
    return f"Episode {log.episode.number} shows {vehicles} while on duty, and {lost}.{whole}{empty}"
