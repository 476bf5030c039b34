"""A log's jobs. A job is a run of a vehicle's visits that have one `decided_s`."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.tables import ARRIVE, CHARGE_END, CHARGE_START, DIVERT, DROPOFF, PICKUP
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.log import EventRows, moment, shifted, time_of


class LoggedJobs(EventRows):
    """Each job, at its first visit.

    Attributes:
        first: The row of its first visit.
        last: The row of its last visit.
        end_s: The time of that.
        has_riders: Whether riders were on board when it began.
        leaves_riders: Whether some are when it ends, because the next job pools another with them.
        only_serves: Whether it has riders' stops alone, or a divert and then only those.
        mends: Whether it is only the drive to the node at which a cancellation has it turn off.
        is_touched: Whether the log may not show its whole form, because of a cancellation.
        last_pickup_s: The time of the vehicle's last pickup up to the job's end, or 0.
        last_dropoff_s: The same for drop-offs.
    """

    def __init__(self, day: Itineraries) -> None:
        legs = day.legs
        self.last = np.flatnonzero(legs.ends_job)
        self.first = np.append(0, self.last + 1)[:-1]
        firsts, lasts = legs[self.first], legs[self.last]
        self.row, self.is_first = np.arange(len(self.first)), firsts.is_first
        self.vehicle, self.time_s, self.decided_s = firsts.vehicle, firsts.time_s, firsts.decided_s
        self.end_s, self.size = lasts.time_s, self.last - self.first + 1
        self.mends, self.is_touched = firsts.mends, firsts.is_touched
        self.has_riders, self.leaves_riders = firsts.carried > 0, lasts.parties > 0
        self.pickups = np.add.reduceat(legs.kind == PICKUP, self.first, dtype=np.int64)
        self.dropoffs = self.pickups + firsts.carried - lasts.parties
        self.diverts = firsts.kind == DIVERT
        self.only_serves = self.size == self.diverts + self.pickups + self.dropoffs
        self.is_relocation = (self.size == 1) & (firsts.kind == ARRIVE)
        self.is_preemptible = self.is_relocation & lasts.is_preemptible
        self.is_recharge = (
            (self.size == 2 + (firsts.kind == ARRIVE))
            & (legs.kind[self.last - 1] == CHARGE_START)
            & (lasts.kind == CHARGE_END)
        )
        self.last_pickup_s = self._latest(legs.time_s * (legs.kind == PICKUP))
        self.last_dropoff_s = self._latest(legs.time_s * (legs.kind == DROPOFF))
        # Pooling replaces a job, and adds none to the queue.
        is_queued = ~self.is_preemptible & ~self.leaves_riders & ~self.mends
        self._queued = np.append(0, np.cumsum(is_queued))
        self._ends = moment(self.vehicle, self.end_s)[is_queued]

    def _latest(self, times_s: Array) -> Array:
        own = moment(self.vehicle, np.maximum.reduceat(times_s, self.first))
        return time_of(np.maximum.accumulate(own))

    def previous(self, values: Array) -> Array:
        """Each job's value for the vehicle's previous job, or else 0 or false."""
        return shifted(values, 1) * ~self.is_first

    def unfinished(self, end: Array, vehicle: Array, at_s: Array) -> Array:
        """How many of a vehicle's jobs before the row `end` are in its queue at `at_s`."""
        finished = self._ends.searchsorted(moment(vehicle, at_s), "right")
        return np.maximum(self._queued[end] - finished, 0)
