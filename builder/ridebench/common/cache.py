"""The user's cache of downloads, travel tables and plans. It can be deleted at any time."""

import os
from pathlib import Path

import platformdirs

CACHE_VARIABLE = "RIDEBENCH_CACHE"


def cache_folder(name: str) -> Path:
    """The path of one part of the cache, which may not exist yet."""
    root = os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("ridebench", False)
    return Path(root).expanduser() / name
