"""The command that looks into a trip file."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import click

from ridebench.cli.shared import json_option, show
from ridebench.common.plurals import counted
from ridebench.common.text_table import text_table

if TYPE_CHECKING:
    from ridebench.recipes.inspect import Inspection

_MEANINGS = {
    "malformed": "cannot be read",
    "no_time": "no pickup time",
    "stray_day": "on a day with far fewer rows than the others",
    "unlocated": "no known zone or valid coordinates at one end",
    "outside_area": "far from the city",
    "same_node": "within one zone, which a network of zones cannot show",
    "refund": "a trip repeated with its fare negated",
    "too_many_passengers": "above cleaning.max_passengers",
    "no_passengers": "blank or zero",
    "bad_distance": "blank or outside cleaning.min_meters to max_meters",
    "bad_duration": "blank or outside cleaning.min_seconds to max_seconds",
    "bad_fare": "blank or outside cleaning.min_fare to max_fare",
    "bad_speed": "outside cleaning.min_kmh to max_kmh",
    "top_fare": "within cleaning.top_fare_share",
    "clock_change": "across a change of the clocks",
    "bad_request_time": "after the pickup, or hours before it",
    "swapped_coordinates": "longitude and latitude in each other's place",
}


@click.command()
@click.argument("file")
@click.option("--recipe", metavar="OUT", help="Write a starter recipe for the file.")
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="Set sample, or a key of reading or cleaning.",
)
@click.option("--overwrite", is_flag=True, help="Replace the recipe OUT.")
@json_option
def inspect(changes: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Show what a trip file holds, and what cleaning would drop.

    If its layout is not known, the roles and units of its columns are guessed.
    """
    from ridebench.recipes import inspect as inspecting
    from ridebench.recipes.loading import parse_override

    report = inspecting.inspect(overrides=dict(map(parse_override, changes)), **arguments)
    rows = [
        ("" if index else label, line)
        for label, lines in _facts(report)
        for index, line in enumerate(lines)
    ]
    show(report.model_dump(mode="json"), f"{report.file}\n{text_table(rows, left=2)}", as_json)


def _facts(report: "Inspection") -> Iterator[tuple[str, list[str]]]:
    yield "layout", [report.layout]
    yield "rows", [f"{report.rows:,}"]
    if report.days:
        days = counted(report.days, "day")
        yield "dates", [f"{report.first_day} to {report.last_day} ({days})"]
    yield "guessed", report.guessed
    yield "missing", [", ".join(report.missing) or "nothing"]
    yield "blank", [f"{n:,} {report.columns[role]}" for role, n in report.blank.items()]
    yield "would keep", [f"{report.kept:,}"]
    yield "would drop", _counts(report.dropped)
    yield "would repair", _counts(report.repaired)
    yield "notes", report.notes
    yield "cannot build", [report.obstacle] if report.obstacle else []
    yield "questions", report.questions
    yield "wrote", [report.recipe] if report.recipe else []


def _counts(counts: Mapping[str, int]) -> list[str]:
    return [f"{count:,} {reason}: {_MEANINGS[reason]}" for reason, count in counts.items()]
