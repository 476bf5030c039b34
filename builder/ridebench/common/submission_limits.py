"""A submission's default limits, apart from their model so that `--help` starts at once."""

from typing import Final

START_S: Final = 60
DECISION_S: Final = 10
EPISODE_S: Final = 600
MEMORY_MB: Final = 4096
