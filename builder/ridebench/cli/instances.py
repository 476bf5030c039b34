"""Commands that list, describe, make and export instances, and that inspect a trip file."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ridebench
from ridebench.cli.options import (
    json_option,
    out_option,
    overwrite_option,
    show,
    task_options,
    with_task,
)
from ridebench.common.errors import counted
from ridebench.common.overrides import parse_override
from ridebench.common.text_table import text_table

if TYPE_CHECKING:
    from ridebench.instance.manifest import Manifest
    from ridebench.recipes.inspect import Inspection

# Why cleaning drops or repairs a row, as `inspect` explains it.
_MEANINGS = {
    "malformed": "cannot be read",
    "no_time": "no pickup time",
    "stray_day": "on a day, or in a gap, that the files do not cover",
    "repeat": "equal to an earlier row in every column",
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
    "rare_pair": "not among the recipe's busiest_pairs",
    "clock_change": "across a change of the clocks",
    "bad_request_time": "after the pickup, or hours before it",
    "swapped_coordinates": "longitude and latitude in each other's place",
}


@click.command("list")
@json_option
def list_instances(as_json: bool) -> None:
    """List the published instances and recipes."""
    from ridebench.instance.catalogue import published_instances, published_recipes, read_manifest

    manifests = [read_manifest(folder) for folder in published_instances().values()]
    text = _catalogue_text(manifests, list(published_recipes()))
    show([_catalogue_row(manifest) for manifest in manifests], text, as_json)


@click.command()
@click.argument("instance")
@json_option
def info(instance: str, as_json: bool) -> None:
    """Show an instance's size, rules, sources and fit."""
    from ridebench.instance.catalogue import locate

    _show_manifest(locate(instance), as_json)


@click.command()
@click.argument("instance")
@json_option
def validate(instance: str, as_json: bool) -> None:
    """Check that an instance is whole and unchanged."""
    problems = ridebench.validate(instance)
    text = "\n".join([f"{instance} is {'NOT ' if problems else ''}valid.", *problems])
    show({"ok": not problems, "problems": problems}, text, as_json)
    if problems:
        raise SystemExit(1)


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

    report = ridebench.inspect(overrides=dict(map(parse_override, changes)), **arguments)
    text = _facts_text(report.file, _inspection_facts(report))
    show(report.model_dump(mode="json"), text, as_json)


@click.command()
@click.argument("recipe")
@out_option
@click.option("--trips", multiple=True, metavar="PATH", help="A file, folder or quoted glob.")
@click.option(
    "--timed-trips", metavar="PATH", help="Other trips, for travel times, fares and parties."
)
@click.option(
    "--zones", metavar="FILE", help="Zone polygons: a shapefile, zip, GeoJSON or the like."
)
@click.option("--streets", metavar="FILE", help="A street graph in GraphML.")
@click.option(
    "--stations", metavar="FILE", help="Charging stations: an AFDC file, or counts by zone."
)
@click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Override a recipe key.")
@click.option(
    "--cleaned", metavar="FILE", help="Also write each row's nodes and outcome, as Parquet."
)
@overwrite_option
@json_option
def build(changes: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Build an instance from trip files.

    RECIPE is a name from `ridebench list`, or a TOML file. --trips and --set may be repeated.
    Files that are not given are downloaded.
    """
    built = ridebench.build(overrides=dict(map(parse_override, changes)), **arguments)
    _show_manifest(built.path, as_json)


@click.command()
@click.argument("instance")
@out_option
@click.option("--scale", type=float, metavar="X", help="The share of real demand; 1 is all of it.")
@click.option("--requests", type=int, metavar="N", help="Or a number of requests in each episode.")
@click.option("--vehicles", type=int, metavar="N", help="The fleet. [default: grows with --scale]")
@click.option("--episodes", type=int, metavar="N", help="Test episodes to store.")
@click.option("--seed", type=int, metavar="N", help="Another seed gives other days.")
@overwrite_option
@json_option
def generate(as_json: bool, **arguments: Any) -> None:
    """Draw a new instance from another's models, offline."""
    generated = ridebench.generate(**arguments)
    row = _catalogue_row(generated._manifest)
    size = "{episodes} episodes of about {requests:,} requests, {vehicles:,} vehicles".format(**row)
    if len({rules.vehicles for rules in generated.settings.values()}) > 1:
        size += " in `default`; the other settings' fleets keep their proportion"
    show(generated.manifest, f"Wrote {generated.id} to {arguments['out']}: {size}.", as_json)


@click.command()
@click.argument("instance")
@out_option
@task_options
@click.option(
    "--format", default="csv", show_default=True, metavar="F", help="csv, parquet, sumo or fleetpy."
)
@overwrite_option
@json_option
def export(as_json: bool, **arguments: Any) -> None:
    """Write a task for your own simulator, SUMO or FleetPy."""
    folder = ridebench.export(**with_task(arguments))
    stated = json.loads((folder / "rules.json").read_bytes())
    files = sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())
    notes = {key: stated[key] for key in ("to_run", "not_carried") if key in stated}
    title = f"Wrote {counted(len(files), 'file') if notes else ', '.join(files)}"
    topics = ((key.replace("_", " "), lines) for key, lines in notes.items())
    text = _facts_text(f"{title} to {arguments['out']}.", topics).rstrip()
    show({"folder": str(folder), "files": files} | notes, text, as_json)


def _catalogue_row(manifest: "Manifest") -> dict[str, object]:
    """What `list` says of an instance."""
    from ridebench.instance.manifest import requests_an_episode
    from ridebench.instance.rules import DEFAULT_SETTING

    return {
        "id": manifest.id,
        "digest": manifest.digest,
        "description": manifest.description,
        "nodes": manifest.tables["nodes"].rows,
        "requests": requests_an_episode(manifest),
        "vehicles": manifest.settings[DEFAULT_SETTING].vehicles,
        "episodes": manifest.episodes.test,
        "settings": list(manifest.settings),
    }


def _catalogue_text(manifests: list["Manifest"], recipes: list[str]) -> str:
    """The published instances as a table, and the recipes."""
    counts = ("nodes", "requests", "vehicles", "episodes")
    rows = [
        [m.id, ", ".join(m.settings), *(f"{_catalogue_row(m)[name]:,}" for name in counts)]
        for m in manifests
    ]
    table = text_table([["instance", "settings", *counts], *rows], left=2)
    return f"{table}\n\nRecipes for `build`: {', '.join(recipes)}"


def _show_manifest(folder: Path, as_json: bool) -> None:
    from ridebench.instance.catalogue import read_manifest

    manifest = read_manifest(folder)
    show(manifest.model_dump(mode="json"), _manifest_text(manifest), as_json)


def _manifest_text(manifest: "Manifest") -> str:
    """What `info` says of an instance."""
    from ridebench.instance.catalogue import published_instances
    from ridebench.instance.croissant import citation
    from ridebench.instance.manifest import facts

    title = f"{manifest.id}: {manifest.description}" if manifest.description else manifest.id
    cite = citation(manifest).splitlines() if manifest.id in published_instances() else []
    return _facts_text(title, [*facts(manifest).items(), ("cite", cite)])


def _inspection_facts(report: "Inspection") -> Iterator[tuple[str, list[str]]]:
    """What `inspect` says of a trip file."""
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


def _facts_text(title: str, topics: Iterable[tuple[str, Sequence[str]]]) -> str:
    """A title, and each topic beside the first of its lines."""
    rows = [
        ("" if index else topic, line)
        for topic, lines in topics
        for index, line in enumerate(lines)
    ]
    return f"{title}\n{text_table(rows, left=2)}"
