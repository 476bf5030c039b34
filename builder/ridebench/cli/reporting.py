"""The command that writes a report."""

from typing import Any

import click

import ridebench
from ridebench.cli.shared import json_option, show


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="DIR...")
@click.option(
    "--out", required=True, metavar="FILE", help="The page (.html), or tables (.csv, .md, .tex)."
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier report in FILE.")
@json_option
def report(as_json: bool, **arguments: Any) -> None:
    """Write one HTML page about runs, scored submissions and instances."""
    written = ridebench.report(**arguments)
    show(written.results, written, as_json)
