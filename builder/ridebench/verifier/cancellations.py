"""The accepted requests whose riders left. A log does not show where their stops were planned."""

from functools import cached_property

import numpy as np

from ridebench.common.columns import Array
from ridebench.verifier.log import EventLog, EventRows, least_onward, moment, ranges
from ridebench.verifier.setting import NEVER, EpisodeSetting


class LoggedCancels(EventRows):
    """Each cancellation, by vehicle and in order of time.

    Attributes:
        accepted_s: When the vehicle was given the request.
    """

    def __init__(self, log: EventLog, setting: EpisodeSetting, accepted_s: Array) -> None:
        cancels = log.cancels[np.argsort(moment(log.cancels.vehicle, log.cancels.time_s))]
        self.vehicle, self.time_s, self.request = cancels.vehicle, cancels.time_s, cancels.request
        self.rider, self.accepted_s = cancels.rider, accepted_s[cancels.rider]
        self.origin = setting.requests["origin"][self.rider]

    def happens(self, vehicle: Array, after_s: Array | int, until_s: Array | int) -> Array:
        """Whether a rider of each vehicle cancels after the one time, and by the other."""
        return self._first_after(vehicle, after_s) < self._first_after(vehicle, until_s)

    def first_accepted_s(self, vehicle: Array, after_s: Array) -> Array:
        """When each vehicle was first given a request that is cancelled after a time, or NEVER."""
        accepted = np.append(self._accepted, 2**62)[self._first_after(vehicle, after_s)]
        return np.minimum(accepted - moment(vehicle, 0), NEVER)

    def awaited(self, vehicle: Array, before_s: Array, after_s: Array) -> tuple[Array, Array]:
        """Pairs of a row and a cancellation, accepted before its one time and after its other."""
        first = self._first_after(vehicle, after_s)
        end = self._accepted.searchsorted(moment(vehicle, before_s))
        rows, cancels = ranges(first, np.maximum(end, first))
        is_known = self.accepted_s[cancels] < before_s[rows]
        return rows[is_known], cancels[is_known]

    def _first_after(self, vehicle: Array, time_s: Array | int) -> Array:
        return moment(self.vehicle, self.time_s).searchsorted(moment(vehicle, time_s), "right")

    @cached_property
    def _accepted(self) -> Array:
        return least_onward(moment(self.vehicle, self.accepted_s))
