"""Reading a recipe, and overriding its keys."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ridebench.common.errors import InputError, suggest
from ridebench.common.progress import log
from ridebench.common.toml_files import read_toml
from ridebench.instance.catalogue import published_recipes
from ridebench.networks.options import NetworkPlan
from ridebench.recipes.recipe import VOLUME_KEYS, Recipe


def load_recipe(reference: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Recipe:
    """A published recipe by name, or a TOML file, with values set under dotted keys."""
    path = _locate(reference)
    data = read_toml(path, "a recipe", "Trip files go after --trips.")
    network = data.get("network")
    if isinstance(network, dict) and isinstance(network.get("weights"), str):
        network["weights"] = str(path.parent / network["weights"])
    if any(overrides.get(key) is not None for key in VOLUME_KEYS):
        data = {key: value for key, value in data.items() if key not in VOLUME_KEYS}
    for key, value in overrides.items():
        set_key(data, key, value)
    recipe = Recipe.parse(data, f"Recipe {reference}" + (" with --set" if overrides else ""))
    if unused := recipe.network.unused_keys():
        log.warning(
            "A network of the kind '%s' ignores %s.", recipe.network.kind, ", ".join(unused)
        )
        kept = recipe.network.model_dump(exclude=set(unused), exclude_unset=True)
        recipe = recipe.model_copy(update={"network": NetworkPlan(**kept)})
    return recipe


def parse_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, `null`, or else text; lists need no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text} is not of the form KEY=VALUE, as in --set scale=0.02.")
    return key, _parse_value(value)


def _parse_value(text: str) -> Any:
    if text == "null":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if re.fullmatch(r"\.\d+", text):
            return float(text)
        if re.fullmatch(r"\[.*\]|\d{4}-\d\d-\d\d,.*|\d+ ?, ?\d+", text):
            return [_parse_value(item.strip()) for item in text.strip("[]").split(",")]
        return text


def _locate(reference: str | os.PathLike[str]) -> Path:
    published = published_recipes()
    if isinstance(reference, str) and reference in published:
        return published[reference]
    path = Path(reference).expanduser()
    if not path.is_file():
        nearby = [str(file) for file in sorted(path.parent.glob("*.toml"))]
        raise InputError(
            f"There is no published recipe or file '{reference}'. "
            + suggest(str(reference), [*published, *nearby])
        )
    return path


def set_key(data: dict[str, Any], key: str, value: Any) -> None:
    """Put a value under a dotted key."""
    *tables, last = key.split(".")
    place: Any = data
    for table in tables:
        place = (
            place[_index(place, table, key)]
            if isinstance(place, list)
            else place.setdefault(table, {})
        )
        if not isinstance(place, dict | list):
            raise InputError(f"Cannot set '{key}', as '{table}' is not a table. Set '{table}'.")
    place[_index(place, last, key) if isinstance(place, list) else last] = value


def _index(items: list[Any], text: str, key: str) -> int:
    if text not in map(str, range(len(items))):
        raise InputError(
            f"Cannot set '{key}', as '{text}' is in a list and not a table. Give a position below "
            f"{len(items)}, or set the whole list."
        )
    return int(text)
