"""The vocabulary of event logs, which the engine writes and the verifier reads."""

from typing import Final

import numpy as np

# In the order in which one job's events follow each other when they share a second.
EVENT_KINDS: Final = (
    "depart",
    "arrive",
    "divert",
    "dropoff",
    "pickup",
    "charge_start",
    "charge_end",
)
DEPART, ARRIVE, DIVERT, DROPOFF, PICKUP, CHARGE_START, CHARGE_END = range(len(EVENT_KINDS))

NO_REQUEST: Final = -1

# One episode's log in memory. `kind` indexes EVENT_KINDS.
EVENT: Final = np.dtype(
    [(name, np.int32) for name in ("vehicle", "time_s", "decided_s", "kind", "node", "request")]
)
