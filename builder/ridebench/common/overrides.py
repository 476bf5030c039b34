"""Changes of the form KEY=VALUE to a recipe or to a task's rules: as text, and applied."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from ridebench.common.errors import InputError


def parse_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, `null`, or else text; lists need no quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text} is not of the form KEY=VALUE, as in --set scale=0.02.")
    return key, parse_value(value)


def parse_value(text: str) -> Any:
    """A value as `--set` takes it."""
    if text == "null":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if re.fullmatch(r"\.\d+", text):
            return float(text)
        if re.fullmatch(r"\{ *\w+ *=.*\}", text):
            return dict(map(parse_override, split_list(text[1:-1])))
        if re.fullmatch(r"\[.*\]|\d{4}-\d\d-\d\d,.*|\d+ ?, ?\d+", text):
            return list(map(parse_value, split_list(text.removeprefix("[").removesuffix("]"))))
        return text


def set_key(data: dict[str, Any], key: str, value: Any) -> None:
    """Put a value under a dotted key."""
    *tables, last = key.split(".")
    place: Any = data
    for table in tables:
        if isinstance(place, dict) and place.get(table) is None:
            place[table] = {}
        place = place[_index(place, table, key) if isinstance(place, list) else table]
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


def merged(base: Any, changes: Any) -> Any:
    """`changes` in place of `base`; or, if both are tables, in place of its keys."""
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def split_list(text: str) -> list[str]:
    """The parts between the commas that are outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def overrides_text(overrides: Mapping[str, Any]) -> str:
    """KEY=VALUE pairs between commas, which `parse_override` reads back."""
    return ",".join(f"{key}={value_text(value)}" for key, value in overrides.items())


def value_text(value: Any) -> str:
    """A value of a rule, which `parse_value` reads back."""
    if isinstance(value, dict):
        return f"{{{overrides_text(value)}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(value_text(_without_nulls(item)) for item in value)}]"
    return value if isinstance(value, str) else json.dumps(value, default=repr)


def _without_nulls(item: Any) -> Any:
    """TOML has no null, and a table in a list takes its defaults for what it lacks."""
    is_table = isinstance(item, dict)
    return {key: value for key, value in item.items() if value is not None} if is_table else item


def dotted(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each value that is not a table, under its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", item) for inner, item in dotted(value))
        else:
            yield key, value
