"""Commands that make and describe instances."""

from pathlib import Path
from typing import Any

import click

import ridebench
from ridebench.cli.shared import (
    episodes_option,
    json_option,
    out_option,
    overwrite_option,
    setting_option,
    show,
    split_option,
)


@click.command("list")
@json_option
def list_instances(as_json: bool) -> None:
    """List the published instances and recipes."""
    from ridebench.cli.describing import catalogue_row, catalogue_text
    from ridebench.instance.catalogue import published_instances, published_recipes, read_manifest

    manifests = [read_manifest(folder) for folder in published_instances().values()]
    text = catalogue_text(manifests, list(published_recipes()))
    show([catalogue_row(manifest) for manifest in manifests], text, as_json)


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
@click.argument("recipe")
@out_option
@click.option("--trips", multiple=True, metavar="PATH", help="A file, folder or quoted glob.")
@click.option(
    "--zones", metavar="FILE", help="Zone polygons: a shapefile, zip, GeoJSON or the like."
)
@click.option("--streets", metavar="FILE", help="A street graph in GraphML.")
@click.option(
    "--stations", metavar="FILE", help="Charging stations: an AFDC file, or counts by zone."
)
@click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Override a recipe key.")
@overwrite_option
@json_option
def build(changes: tuple[str, ...], as_json: bool, **arguments: Any) -> None:
    """Build an instance from trip files.

    RECIPE is a name from `ridebench list`, or a TOML file. --trips and --set may be repeated.
    Files that are not given are downloaded.
    """
    from ridebench.recipes.loading import parse_override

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
    from ridebench.cli.describing import catalogue_row

    generated = ridebench.generate(**arguments)
    row = catalogue_row(generated._manifest)
    size = "{episodes} episodes of about {requests:,} requests, {vehicles:,} vehicles".format(**row)
    if len({rules.vehicles for rules in generated.settings.values()}) > 1:
        size += " in `default`; the other settings' fleets keep their proportion"
    show(generated.manifest, f"Wrote {generated.id} to {arguments['out']}: {size}.", as_json)


@click.command()
@click.argument("instance")
@out_option
@setting_option
@split_option
@episodes_option
@click.option("--format", default="csv", show_default=True, metavar="F", help="csv or parquet.")
@overwrite_option
@json_option
def export(as_json: bool, **arguments: Any) -> None:
    """Write episodes, rules and travel tables for your own simulator."""
    folder = ridebench.export(**arguments)
    files = sorted(file.name for file in folder.iterdir())
    text = f"Wrote {', '.join(files)} to {arguments['out']}."
    show({"folder": str(folder), "files": files}, text, as_json)


def _show_manifest(folder: Path, as_json: bool) -> None:
    from ridebench.cli.describing import manifest_text
    from ridebench.instance.catalogue import read_manifest

    manifest = read_manifest(folder)
    show(manifest.model_dump(mode="json"), manifest_text(manifest), as_json)
