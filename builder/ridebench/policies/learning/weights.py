"""Weights files: a zip of NumPy arrays and one JSON document. Loading runs no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final, Literal, Self

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.documents import Document
from ridebench.common.errors import InputError, require_file
from ridebench.common.output import replace_file
from ridebench.common.version import __version__
from ridebench.instance.instance import Task
from ridebench.instance.rules import Rules
from ridebench.instance.tables import NETWORK_TABLES

_FORMAT: Final = 1
_CARD = "card"
# The rules that give a vehicle's state its meaning. The others may differ from training.
_SHAPING_RULES = (
    "epoch_s",
    "range_s",
    "range_m",
    "charging",
    "recharge_setup_s",
    "recharge_full_s",
    "session_s",
    "max_groups",
)
_AGAIN = "Train the policy again."


class Needs(Document):
    """What a task must have for the weights to apply."""

    network: list[str]
    """The digests of the network's tables."""
    start_s: int
    horizon_s: int
    rules: dict[str, int | str | None]
    """One that is missing is at its default, so a new rule outdates no weights."""
    has_hires: bool = False

    @classmethod
    def of(cls, task: Task) -> Self:
        """What `task` has."""
        manifest = task.instance._manifest
        return cls(
            network=[manifest.tables[name].digest for name in NETWORK_TABLES],
            start_s=manifest.episodes.start_s,
            horizon_s=manifest.episodes.horizon_s,
            rules=task.rules.model_dump(include=set(_SHAPING_RULES)),
            has_hires=task.rules.hires is not None,
        )

    def _values(self) -> dict[str, object]:
        defaults = {name: Rules.model_fields[name].default for name in _SHAPING_RULES}
        return (
            defaults | self.rules | self.model_dump(include={"start_s", "horizon_s", "has_hires"})
        )


class Card(Document):
    """What a weights file holds, and how it was trained."""

    format: Literal[1] = _FORMAT
    version: str = __version__
    policy: str
    instance: str
    setting: str
    task_digest: str
    needs: Needs
    seed: int
    episodes: int
    options: dict[str, Any]

    def misfit(self, task: Task) -> str | None:
        """Why the weights do not apply to a task, if they do not."""
        if self.needs.network != Needs.of(task).network:
            return "whose network is not this one"
        mine, theirs = self.needs._values(), Needs.of(task)._values()
        differing = (f"with {k}={mine[k]}, not {theirs[k]}" for k in theirs if mine[k] != theirs[k])
        return next(differing, None)

    def check_fit(self, path: Path, task: Task) -> None:
        """Refuse a task that the weights do not apply to."""
        if why := self.misfit(task):
            trained = f"{path} was trained on {self.instance}, setting {self.setting}"
            raise InputError(f"{trained}, {why}. {_AGAIN}")


def write_weights(path: Path, card: Card, arrays: Mapping[str, Array]) -> None:
    """Write a weights file. The same weights give the same bytes."""
    text = np.frombuffer(card.model_dump_json().encode(), np.uint8)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, values in {_CARD: text, **arrays}.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, values, allow_pickle=False)
    replace_file(path, content.getvalue())


def read_weights(path: Path) -> tuple[Card, dict[str, Array]]:
    """The card and the arrays."""
    require_file(path, "weights file")
    try:
        with zipfile.ZipFile(path) as archive:
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(name), allow_pickle=False
                )
                for name in archive.namelist()
            }
        card = json.loads(arrays.pop(_CARD).tobytes())
        is_newer = card["format"] > _FORMAT
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(
            f"{path} is cut off, or not a weights file ({error}). Give a file that `train` wrote."
        ) from None
    if is_newer:
        raise InputError(f"{path} has a newer format than this ridebench reads. Upgrade ridebench.")
    return Card.parse(card, path), arrays
