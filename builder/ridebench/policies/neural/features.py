"""How `dart` and `drafter` see the fleet, a request and the time."""

from typing import Final

import numpy as np
import torch
from torch import Tensor, nn

from ridebench import Briefing, Options, State, compiled
from ridebench.policies.common import DAY_S, Array, Columns
from ridebench.policies.neural.agent import Tensors, embedding

HALF_HOUR_S: Final = 1800
_HARMONICS = 4
_CLOCK_FEATURES: Final = 1 + 2 * _HARMONICS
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
        vehicles = state.vehicles
        fleet, zone, request, ends = _observe(
            *(state.time_s, self._horizon_s, self.zones),
            *(self.zone, self.place, state.requests.origin),
            *(vehicles.node, vehicles.ready_s, vehicles.charge),
            *(options.vehicle, options.request, options.node),
            *(options.approach_s, options.ready_s, options.reward),
            rides,
        )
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
        vehicles = self.zone(seen["zone"]).add_(self.vehicle(seen["fleet"]))
        return vehicles.relu_(), torch.relu(self.request(seen["request"]) + ends)


@compiled
def _observe(
    now: int,
    horizon_s: int,
    zones: int,
    zone: Array,
    place: Array,
    origin: Array,
    at: Array,
    free_s: Array,
    charge: Array,
    vehicle: Array,
    request: Array,
    node: Array,
    approach_s: Array,
    ready_s: Array,
    reward: Array,
    rides: Array,
) -> tuple[Array, Array, Array, Array]:
    fleet = np.zeros((len(rides), len(at), _VEHICLE_FEATURES), np.float32)
    bound_for = np.empty((len(rides), len(at)), np.int64)
    asked = np.zeros((len(rides), _REQUEST_FEATURES + _CLOCK_FEATURES), np.float32)
    ends = np.full((len(rides), 2), zones)
    for index, ride in enumerate(rides):
        for own in range(len(at)):
            car, bound_for[index, own] = fleet[index, own], zone[node[own]]
            car[0], car[1] = place[at[own], 0], place[at[own], 1]
            car[2], car[3] = place[node[own], 0], place[node[own], 1]
            car[4] = min((free_s[own] - now) / HALF_HOUR_S, 3)
            car[5], car[6] = min((ready_s[own] - now) / HALF_HOUR_S, 3), charge[own]
        clock = asked[index, _REQUEST_FEATURES:]
        clock[0] = now / horizon_s
        for wave in range(1, 1 + _HARMONICS):
            angle = wave * (2 * np.pi * now / DAY_S)
            clock[wave], clock[wave + _HARMONICS] = np.sin(angle), np.cos(angle)
        if ride < 0:
            continue
        start, end, trip = origin[request[ride]], node[ride], asked[index]
        ends[index, 0], ends[index, 1] = zone[start], zone[end]
        trip[0], trip[1] = place[start, 0], place[start, 1]
        trip[2], trip[3] = place[end, 0], place[end, 1]
        trip[4], trip[6] = 1, min(reward[ride] / 40, 3)
        trip[5] = min((ready_s[ride] - now - approach_s[ride]) / HALF_HOUR_S, 3)
        for row in range(len(at), len(request)):
            if request[row] == request[ride]:
                fleet[index, vehicle[row], 7] = 1
                fleet[index, vehicle[row], 8] = min(approach_s[row] / _APPROACH_S, 3)
    return fleet, bound_for, asked, ends
