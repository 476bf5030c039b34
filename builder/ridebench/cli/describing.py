"""Manifests as text."""

from ridebench.common.text_table import text_table
from ridebench.instance.facts import facts, requests_an_episode
from ridebench.instance.manifest import Manifest
from ridebench.instance.rules import DEFAULT_SETTING


def catalogue_row(manifest: Manifest) -> dict[str, object]:
    """What `list` says of an instance."""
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


def catalogue_text(manifests: list[Manifest], recipes: list[str]) -> str:
    """The published instances as a table, and the recipes."""
    counts = ("nodes", "requests", "vehicles", "episodes")
    rows = [
        [m.id, ", ".join(m.settings), *(f"{catalogue_row(m)[name]:,}" for name in counts)]
        for m in manifests
    ]
    table = text_table([["instance", "settings", *counts], *rows], left=2)
    return f"{table}\n\nRecipes for `build`: {', '.join(recipes)}"


def manifest_text(manifest: Manifest) -> str:
    """What `info` says of an instance."""
    title = f"{manifest.id}: {manifest.description}" if manifest.description else manifest.id
    rows = [
        ("" if index else topic, line)
        for topic, lines in facts(manifest).items()
        for index, line in enumerate(lines)
    ]
    return f"{title}\n{text_table(rows, left=2)}"
