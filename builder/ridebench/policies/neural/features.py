"""How `dart` and `drafter` see the fleet, a request and the time."""

from typing import Final

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Options, State
from ridebench.policies.common import DAY_S, Array, Columns
from ridebench.policies.neural.agent import Tensors, embedding

HALF_HOUR_S: Final = 1800
_HARMONICS = np.arange(1, 5)
_CLOCK_FEATURES: Final = 1 + 2 * len(_HARMONICS)
_VEHICLE_FEATURES, _REQUEST_FEATURES = 9, 7
_APPROACH_S = 300


class Sight:
    """Places are zones, and also coordinates, by which near zones learn from each other."""

    def __init__(self, briefing: Briefing) -> None:
        self.zone = briefing.nodes["sector"].to_numpy().astype(np.int64)
        self.zones = int(self.zone.max()) + 1
        self.place = briefing.positions
        self._horizon_s = briefing.horizon_s

    def observe(self, state: State, options: Options, rides: Array) -> Columns:
        """The fleet and the time, with the request of each option in `rides`, or none for -1."""
        vehicles, now, count = state.vehicles, state.time_s, len(rides)
        own = slice(len(vehicles))
        fleet = np.zeros((count, len(vehicles), _VEHICLE_FEATURES), np.float32)
        fleet[..., 0:2], fleet[..., 2:4] = self.place[vehicles.node], self.place[options.node[own]]
        fleet[..., 4] = np.minimum((vehicles.ready_s - now) / HALF_HOUR_S, 3)
        fleet[..., 5] = np.minimum((options.ready_s[own] - now) / HALF_HOUR_S, 3)
        fleet[..., 6] = vehicles.charge
        request = np.zeros((count, _REQUEST_FEATURES + _CLOCK_FEATURES), np.float32)
        request[:, _REQUEST_FEATURES:] = _clock(now, self._horizon_s)
        ends = np.full((count, 2), self.zones)
        for index in np.flatnonzero(rides >= 0).tolist():
            row, wanted = rides[index], options.request[rides[index]]
            nodes = [state.requests.origin[wanted], options.node[row]]
            ends[index], request[index, :4] = self.zone[nodes], self.place[nodes].ravel()
            ride_s = options.ready_s[row] - now - options.approach_s[row]
            request[index, 4:7] = 1, min(ride_s / HALF_HOUR_S, 3), min(options.reward[row] / 40, 3)
            offers = np.flatnonzero(options.request == wanted)
            fleet[index, options.vehicle[offers], 7] = 1
            near = np.minimum(options.approach_s[offers] / _APPROACH_S, 3)
            fleet[index, options.vehicle[offers], 8] = near
        zone = np.broadcast_to(self.zone[options.node[own]], fleet.shape[:2])
        return {"fleet": fleet, "zone": zone, "request": request, "ends": ends}


class Embedders(nn.Module):
    """One dense layer for each vehicle, and one for the request and the time."""

    def __init__(self, zones: int, vehicle_width: int, request_width: int) -> None:
        super().__init__()
        self.vehicle = nn.Linear(_VEHICLE_FEATURES, vehicle_width)
        self.zone = embedding(zones, vehicle_width)
        self.request = nn.Linear(_REQUEST_FEATURES + _CLOCK_FEATURES, request_width)
        self.origin = embedding(zones + 1, request_width)
        self.destination = embedding(zones + 1, request_width)

    def forward(self, seen: Tensors) -> tuple[Tensor, Tensor]:
        ends = self.origin(seen["ends"][:, 0]) + self.destination(seen["ends"][:, 1])
        return (
            torch.relu(self.vehicle(seen["fleet"]) + self.zone(seen["zone"])),
            torch.relu(self.request(seen["request"]) + ends),
        )


def _clock(time_s: int, horizon_s: int) -> Array:
    """How far the episode is, and the time of its day."""
    angles = _HARMONICS * (2 * np.pi * time_s / DAY_S)
    return np.concatenate([[time_s / horizon_s], np.sin(angles), np.cos(angles)])
