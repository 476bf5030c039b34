"""Progress reports, which go to stderr."""

import logging
from collections.abc import Iterable
from typing import TypeVar

log = logging.getLogger("ridebench")

_Item = TypeVar("_Item")


def track(
    items: Iterable[_Item], label: str, total: int | None = None, done: int = 0
) -> Iterable[_Item]:
    """Show a bar while `items` are consumed, if stderr is a terminal."""
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, initial=done, disable=None, leave=False, delay=0.5)
