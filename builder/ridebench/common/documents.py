"""Typed JSON and TOML documents, with errors that name the file and the key."""

import json
import tomllib
import typing
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Final, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ridebench.common.errors import InputError, suggest
from ridebench.common.text import open_text
from ridebench.common.version import __version__

_PLAINER = {"tuple_type": "Give a list", "model_type": "Give a table of keys"}
_LARGEST_BYTES = 1_000_000
_Model = TypeVar("_Model", bound=BaseModel)
Migrations = Mapping[int, Callable[[dict[str, Any]], dict[str, Any]]]
"""For each older format, what makes the next one of its JSON."""
MOST_TRAINING_S: Final = 1e15
TrainingSeconds = Annotated[float, Field(ge=0, le=MOST_TRAINING_S, strict=True)]


class Document(BaseModel):
    """An immutable record that refuses unknown keys. Field docstrings go into its JSON Schema."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    @classmethod
    def parse(cls, data: object, origin: str | Path) -> Self:
        """Check `data`, which came from `origin`, and list all that is wrong with it."""
        return parse_as(cls, data, origin)

    @classmethod
    def read(cls, path: Path, newest_format: int, migrations: Migrations | None = None) -> Self:
        """Read a JSON file that states its `format`: migrate an older one, and refuse a newer."""
        try:
            data = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Check the path.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is not valid JSON ({error}). Restore the file, or make it again."
            ) from None
        stated = data.get("format") if isinstance(data, dict) else None
        if isinstance(stated, int | float) and stated > newest_format:
            raise InputError(
                f"{path} has format {stated}, which is newer than ridebench {__version__} "
                f"reads (up to {newest_format}). Upgrade ridebench."
            )
        for older, migrate in (migrations or {}).items():
            if stated == older:
                data, stated = migrate(data), older + 1
        return cls.parse(data, path)

    def write(self, path: Path) -> None:
        """Write indented JSON."""
        path.write_text(self.model_dump_json(indent=2) + "\n", encoding="utf-8", newline="\n")


def parse_as(model: type[_Model], data: object, origin: str | Path) -> _Model:
    """`Document.parse` for any of Pydantic's models."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = [_describe(model, problem) for problem in error.errors()]
        raise InputError(f"{origin}: " + "\n  ".join(problems)) from None


class CurvePoint(Document):
    """A point of a learning curve."""

    episodes: int
    seconds: float
    """Of training so far."""
    training: float
    """The mean share of the training episodes since the last point, with exploration."""
    validation: float
    """The mean share of the first validation episodes."""


def read_toml(path: Path, what: str, if_too_large: str) -> dict[str, Any]:
    """The content of a file that should be `what`."""
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError(f"{path} is too large to be {what}. {if_too_large}")
        with open_text(path) as text:
            return tomllib.loads(text.read())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's permissions.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def _describe(root: type[BaseModel], problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    key = ".".join(str(part) for part in location)
    if problem["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {_suggest_key(root, location)}"
    if problem["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        return f"{key}: {cause}" if key else cause
    value = repr(problem["input"])[:60]
    return f"{key or 'the document'} is {value}. {_PLAINER.get(problem['type'], problem['msg'])}."


def _suggest_key(root: type[BaseModel], location: Sequence[str | int]) -> str:
    """Point to the same key in another table if there is one, or else to the nearest sibling."""
    *parents, key = location
    for path in _key_paths(root):
        if path.endswith(f".{key}") or path == key:
            return f"Did you mean '{path}'?"
    model: type[BaseModel] | None = root
    for part in parents:
        if model is not None and part in model.model_fields:
            model = _model_within(model.model_fields[str(part)].annotation)
    return suggest(str(key), model.model_fields if model else ())


def _key_paths(model: type[BaseModel]) -> list[str]:
    paths = list(model.model_fields)
    for name, field in model.model_fields.items():
        if inner := _model_within(field.annotation):
            prefix = f"{name}.default" if typing.get_origin(field.annotation) is dict else name
            paths += [f"{prefix}.{path}" for path in _key_paths(inner)]
    return paths


def _model_within(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, typing.get_args(annotation))), None)
