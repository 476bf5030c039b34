"""Reading TOML as people save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ridebench.common.errors import InputError

_LARGEST_BYTES = 1_000_000


def read_toml(path: Path, what: str, if_too_large: str) -> dict[str, Any]:
    """The content of a file that should be `what`."""
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError(f"{path} is too large to be {what}. {if_too_large}")
        return tomllib.loads(_decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's permissions.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def _decode(content: bytes) -> str:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r+\n?", "\n", content.decode("utf-16" if is_wide else "utf-8-sig"))
