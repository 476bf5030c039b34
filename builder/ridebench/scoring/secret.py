"""An organiser's secret, from which hidden days are drawn."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from ridebench.common.errors import InputError, require_file
from ridebench.instance.streams import derive_seed

_SAFE_BYTES = 16
_MOST_BYTES = 1_000_000
_REMEDY = "Make one with: openssl rand -hex 32 > FILE"


class Secret(NamedTuple):
    """The hash is published. The seed does not follow from it."""

    sha256: str
    seed: int


def read_secret(file: str | os.PathLike[str]) -> Secret:
    """Every byte of the file counts."""
    path = Path(file).expanduser()
    require_file(path, "secret file")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is too large to be a secret. {_REMEDY}")
    content = path.read_bytes()
    if len(content.strip()) < _SAFE_BYTES:
        raise InputError(
            f"{path} has under {_SAFE_BYTES} bytes besides blanks, so it could be guessed from its "
            f"SHA-256, which the results publish. {_REMEDY}"
        )
    return Secret(hashlib.sha256(content).hexdigest(), derive_seed("hidden days", content.hex()))
