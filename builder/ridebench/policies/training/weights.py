"""Weights files: arrays and one JSON document, in a zip or in safetensors. Loading runs no code."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, Final, Literal, Self

import numpy as np
from pydantic import Field

from ridebench.common.columns import Array
from ridebench.common.documents import MOST_TRAINING_S, CurvePoint, Document, TrainingSeconds
from ridebench.common.errors import InputError, require_file
from ridebench.common.output import replace_file
from ridebench.common.version import __version__
from ridebench.instance.rules import MAX_SEED, Rules
from ridebench.instance.streams import derive_seed
from ridebench.instance.tables import NETWORK_TABLES
from ridebench.instance.task import Task

_FORMAT: Final = 1
MOST_EPISODES: Final = 1_000_000
_CARD, _CHECKSUM = "card", "sha256"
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
            start_s=task.instance.start_s,
            horizon_s=task.instance.horizon_s,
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
    seed: int = Field(ge=0, le=MAX_SEED)
    episodes: int = Field(ge=0, le=MOST_EPISODES)
    options: dict[str, Any]
    curve: list[CurvePoint] = Field(default=[])
    """Of a neural policy, whose file holds the network of the best validation."""
    training_cpu_s: TrainingSeconds | None = None
    """Of all parts of the training; null if a release that did not count them trained any."""

    @property
    def first_episode(self) -> int:
        """The number of the first episode of the split `train` that the seed picks."""
        return derive_seed(self.seed, "training") % (2**31 - MOST_EPISODES)

    def after(self, episodes: int, cpu_s: float) -> Self:
        """The card once a further `cpu_s` of training have brought it to so many episodes."""
        total = None if self.training_cpu_s is None else round(self.training_cpu_s + cpu_s, 3)
        return self.model_copy(update={"episodes": episodes, "training_cpu_s": total})

    def mark(self, policy: Any, task: Task) -> None:
        """Leave on a policy what results say of its training."""
        policy.curve = self.curve
        policy.training_cpu_s = self.training_cpu_s
        if self.task_digest != task.digest:
            policy.transferred_from = f"{self.instance}:{self.setting}"

    def misfit(self, task: Task) -> str | None:
        """Why the weights do not apply to a task, if they do not."""
        if self.needs.network != Needs.of(task).network:
            return "whose network is not this one"
        mine, theirs = self.needs._values(), Needs.of(task)._values()
        if task.rules.vehicle_types:
            # A policy sees a charge as a share of the vehicle's own range, whichever that is.
            del theirs["range_s"], theirs["range_m"]
        differing = (f"with {k}={mine[k]}, not {theirs[k]}" for k in theirs if mine[k] != theirs[k])
        return next(differing, None)


def training_cpu_s_of(policy: object) -> float | None:
    """What any policy states in the attribute that `Card.mark` sets."""
    seconds = getattr(policy, "training_cpu_s", None)
    if seconds is None:
        return None
    with suppress(OverflowError):
        is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
        if is_number and 0 <= float(seconds) <= MOST_TRAINING_S:
            return float(seconds)
    raise InputError(
        f"{type(policy).__name__}.training_cpu_s is {seconds!r:.60}. Give the CPU-seconds of its "
        "training as a number, or leave the attribute out."
    )


def write_weights(path: Path, card: Card, arrays: Mapping[str, Array]) -> None:
    """Write a weights file. The same card and arrays give the same bytes."""
    text = np.frombuffer(card.model_dump_json().encode(), np.uint8)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, values in {_CARD: text, **arrays}.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, values, allow_pickle=False)
    replace_file(path, content.getvalue())


def write_tensors(path: Path, card: Card, arrays: Mapping[str, Array]) -> None:
    """The same as safetensors, with the card in the metadata and, like a zip, a checksum."""
    from safetensors.numpy import save

    text = card.model_dump_json()
    replace_file(path, save({**arrays, _CHECKSUM: _checksum(text, arrays)}, {_CARD: text}))


def read_weights_of(policy: str, path: Path, task: Task) -> tuple[Card, dict[str, Array]]:
    """The card and the arrays, if they are that policy's and apply to the task."""
    card, arrays = read_weights(path)
    if card.policy != policy:
        raise InputError(f"{path} holds weights of '{card.policy}', not '{policy}'. Give another.")
    if why := card.misfit(task):
        trained = f"{path} was trained on {card.instance}, setting {card.setting}"
        raise InputError(f"{trained}, {why}. {_AGAIN}")
    return card, arrays


def read_weights(path: Path) -> tuple[Card, dict[str, Array]]:
    """The card and the arrays."""
    require_file(path, "weights file")
    with path.open("rb") as file:
        is_tensors = file.read(9)[8:] == b"{"
    try:
        text, arrays = _read_tensors(path) if is_tensors else _read_zip(path)
        card = json.loads(text)
        is_newer = card["format"] > _FORMAT
    # One changed bit can raise nearly anything, from NotImplementedError to MemoryError.
    except Exception as error:
        raise InputError(
            f"{path} is cut off, damaged or not a weights file ({error}). "
            "Give a file that `train` wrote."
        ) from None
    if is_newer:
        raise InputError(f"{path} has a newer format than this ridebench reads. Upgrade ridebench.")
    return Card.parse(card, path), arrays


def _read_zip(path: Path) -> tuple[bytes, dict[str, Array]]:
    with zipfile.ZipFile(path) as archive:
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(
                archive.open(name), allow_pickle=False
            )
            for name in archive.namelist()
        }
    return arrays.pop(_CARD).tobytes(), arrays


def _read_tensors(path: Path) -> tuple[bytes, dict[str, Array]]:
    from safetensors import safe_open

    with safe_open(path, "numpy") as file:
        names = file.keys()
        text, arrays = file.metadata()[_CARD], {name: file.get_tensor(name) for name in names}
    if not np.array_equal(arrays.pop(_CHECKSUM), _checksum(text, arrays)):
        raise ValueError("its checksum does not match")
    return text.encode(), arrays


def _checksum(card: str, arrays: Mapping[str, Array]) -> Array:
    digest = hashlib.sha256(card.encode())
    for name, values in sorted(arrays.items()):
        digest.update(json.dumps([name, values.dtype.str, values.shape]).encode())
        digest.update(values.tobytes())
    return np.frombuffer(digest.digest(), np.uint8)
