"""Running a fleet by an agent's wanted spreads: what the environment and the policy share."""

import math
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from ridebench import Briefing, Decision, Kind, PolicyError, State, compiled
from ridebench.common.columns import Array
from ridebench.engine.world import NONE, RELOCATE
from ridebench.environment.zones import zones_of
from ridebench.instance.travel import DAY_S
from ridebench.policies.myopic import Myopic

# An observation is the time, and then a block for each zone.
_TIME, _ZONE = 3, 7
MOST: Final = 1e6
"""The limit of an observation's values, as Gymnasium warns of a space without one."""
_LONGEST_S = 2.0**31
_THERE = -2


class _Dispatcher(Myopic):
    """Decides as `myopic` does, but from a list that has the relocations too."""

    def reset(self, briefing: Briefing) -> None:
        super().reset(briefing)
        # This bars them. Otherwise it would take one for the refund of a preempted relocation.
        self._bars_relocating = True
        self._hubs = zones_of(briefing).hubs if briefing.rules.relocation == "anywhere" else None

    def decide(self, state: State) -> Decision:
        return self._best(self._options(state, Kind.RELOCATE, targets=self._hubs))


class Rebalancer:
    """Runs an episode's fleet: by `observe` and `begin` at a state that `is_due`, else `decide`."""

    def __init__(self, briefing: Briefing, period_s: int) -> None:
        self.zones = zones_of(briefing)
        self.observation_size = _TIME + _ZONE * self.zones.count
        self._period_s = period_s
        self._start_s, self._horizon_s = briefing.start_s, briefing.horizon_s
        self._unit = briefing.rules.vehicles / self.zones.count
        self._myopic, self._dispatcher = Myopic(), _Dispatcher()
        self._myopic.reset(briefing)
        self._dispatcher.reset(briefing)
        self._target = np.full(briefing.rules.fleet_size, NONE)
        """Each idle vehicle's node, or _THERE once it needs no more moves. NONE for the others."""
        self._is_steering = False
        self._next_s = 0
        self._last_id = -1
        self._recent: list[Array] = []

    def is_due(self, state: State) -> bool:
        """Whether a period begins at this decision."""
        return self._next_s <= state.time_s < self._horizon_s

    def observe(self, state: State) -> Array:
        """Dispatch a period's first requests, and describe the supply and demand that are left."""
        now, zones, period_s = state.time_s, self.zones, self._period_s
        self._note_requests(state)
        self._dispatched = decision = self._dispatch(self._dispatcher, state)
        options, rows = decision._options, decision.rows
        is_on_duty = state.vehicles.until_s > now
        # One that is still on its way to a target can be sent on from the end of its move.
        is_idle = self._target != NONE
        is_idle[options.vehicle[options.kind == RELOCATE]] = True
        is_idle &= is_on_duty & (rows < len(rows))
        self._idle = is_idle.nonzero()[0]
        is_busy, is_soon = is_on_duty & ~is_idle, options.ready_s[rows] <= now + period_s
        ends = options.node[rows]
        counts = [
            zones.tally(ends[is_idle]),
            zones.tally(ends[is_busy & is_soon]),
            zones.tally(ends[is_busy & ~is_soon]),
            zones.tally(np.delete(state.requests.origin, decision.requests)),
            zones.tally(np.concatenate(self._recent)),
            *zones.forecast(now + period_s * np.arange(3)),
        ]
        angle = 2 * math.pi * (self._start_s + now) / DAY_S
        time = now / self._horizon_s, (1 + math.sin(angle)) / 2, (1 + math.cos(angle)) / 2
        values = np.minimum(np.array(counts).T.ravel() / self._unit, MOST)
        return np.concatenate([time, values], dtype=np.float32)

    def begin(self, state: State, action: ArrayLike) -> Decision:
        """Give the idle vehicles of the observed state their targets, and make its decision."""
        weights, idle = _as_weights(action, self.zones.count), self._idle
        decision = self._dispatched
        del self._dispatched  # it holds the engine, which a policy must not take to a worker
        targets = decision._options.node[idle]
        if len(idle) and weights.any():
            targets = self.zones.targets(weights, state.vehicles.node[idle], targets)
        self._target[:] = NONE
        self._target[idle] = targets
        self._next_s = (state.time_s // self._period_s + 1) * self._period_s
        self._recent = []
        return self._steer(state, decision)

    def decide(self, state: State) -> Decision:
        """Make one of a period's later decisions."""
        self._note_requests(state)
        if self._is_steering:
            return self._steer(state, self._dispatch(self._dispatcher, state))
        decision = self._dispatch(self._myopic, state)
        self._target[decision.rows >= len(self._target)] = NONE
        return decision

    def _dispatch(self, policy: Myopic, state: State) -> Decision:
        decision = policy.decide(state)
        self._target[policy.is_engaged] = NONE
        return decision

    def _note_requests(self, state: State) -> None:
        requests = state.requests
        self._recent.append(requests.origin[requests.id > self._last_id])
        self._last_id = requests.id.max(initial=self._last_id)

    def _steer(self, state: State, decision: Decision) -> Decision:
        """Add to a decision the next relocation of each vehicle that is short of its target."""
        options = decision._options
        scores = np.empty(len(options))
        self._is_steering, has_moves = _score_moves(
            options.vehicle,
            options.kind,
            options.node,
            decision.rows,
            state.vehicles.node.copy(),
            self.zones.seconds,
            self._target,
            scores,
        )
        # Greedily, as a node may lack the room for all that are sent there.
        return options.greedy(scores) if has_moves else decision


@compiled
def _score_moves(
    vehicles: Array,
    kinds: Array,
    ends: Array,
    rows: Array,
    nodes: Array,
    seconds: Array,
    targets: Array,
    scores: Array,
) -> tuple[bool, bool]:
    """Score the jobs in `rows` first, and then the moves that lead closer to a target.

    Bring `targets` up to date. Return whether any vehicle is short of one, and any can move.
    """
    is_short = has_moves = False
    for row in range(len(scores)):
        scores[row] = -np.inf
    for vehicle in range(len(rows)):
        if rows[vehicle] != vehicle:
            scores[rows[vehicle]], targets[vehicle] = 1, NONE
        elif targets[vehicle] == ends[vehicle]:
            targets[vehicle] = _THERE
        is_short |= targets[vehicle] >= 0
    for row in range(len(rows), len(scores)):
        vehicle = vehicles[row]
        here, there, target = nodes[vehicle], ends[row], targets[vehicle]
        if kinds[row] != RELOCATE or target < 0:
            continue
        whole_s, rest_s = seconds[here, target], seconds[there, target]
        if rest_s < whole_s:
            # The least detour, and of those the longest move.
            scores[row] = whole_s - seconds[here, there] - rest_s - rest_s / _LONGEST_S
            has_moves = True
    return is_short, has_moves


def _as_weights(action: ArrayLike, zones: int) -> Array:
    """The weights that an action gives the zones."""
    wanted = f"give {zones} finite numbers, one for each zone"
    try:
        values = np.asarray(action, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise PolicyError(f"The action is no list of numbers ({error}); {wanted}.") from None
    if values.shape != (zones,):
        raise PolicyError(f"The action has the shape {values.shape}; {wanted}.")
    for zone in (~np.isfinite(values)).nonzero()[0][:1]:
        raise PolicyError(f"The action is {values[zone]} for zone {zone}; {wanted}.")
    return np.maximum(values, 0)
