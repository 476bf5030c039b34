"""`greedy-top-up` and `greedy-spread`: short rules with no training, no plan and no models.

Their numbers hold for every task, and were tuned on validation days.
"""

import numpy as np

from ridebench import Briefing, Decision, Kind, Options, Plans, Policy, State
from ridebench.policies.common import Array, recharging_first


class _PricedTime(Policy):
    """A job scores its reward, less a price for the time that it adds to the vehicle's plan."""

    price, low_charge = 0.5, 0.1

    def reset(self, briefing: Briefing) -> None:
        self._last_id, self._latest = -1, np.empty((0, 3))

    def _scored(self, state: State, plans: Plans, recharge_at: float) -> tuple[Options, Array]:
        requests, fleet = state.requests, state.vehicles
        ride_s = state.travel_seconds(requests.origin, requests.destination)
        new = np.column_stack([requests.origin, requests.fare, ride_s])[requests.id > self._last_id]
        self._latest = np.concatenate([self._latest, new])[-max(60, len(fleet)) :]
        self._last_id = requests.id.max(initial=self._last_id)
        # Time is worth a part of what the latest rides pay for it, if the fleet is busy.
        busy = np.mean(fleet.ready_s[: state.rules.vehicles] > state.time_s)
        per_s = self.price * busy**2 * self._latest[:, 1].sum() / max(self._latest[:, 2].sum(), 1)
        kinds = [Kind.SERVE, Kind.POOL, Kind.RECHARGE] + [Kind.MULTI] * (len(requests) <= 16)
        options = plans.options(kinds, recharge_at=recharge_at)
        added_s = options.ready_s - np.maximum(options.ready_s[options.vehicle], state.time_s)
        scores = options.reward - per_s * np.maximum(added_s, 0) - 1e-5 * options.approach_s
        return options, recharging_first(options, scores)


class GreedyTopUp(_PricedTime):
    """Myopic with a price on time. A vehicle without a ride recharges before it has to."""

    name, low_charge, early_charge = "greedy-top-up", 0.2, 0.5

    def decide(self, state: State) -> Decision:
        options, scores = self._scored(state, state.plans(), self.early_charge)
        charge = state.vehicles.charge[options.vehicle]
        is_early = (options.kind == Kind.RECHARGE) & (charge > self.low_charge)
        return options.best(np.where(is_early, 0.01 * (1 - charge), scores))


class GreedySpread(_PricedTime):
    """Myopic with a price on time. Free vehicles are matched to the latest requests' origins."""

    name, soon_s, near_s, far_s = "greedy-spread", 900, 480, 1800

    def decide(self, state: State) -> Decision:
        from scipy.optimize import linear_sum_assignment  # late, as it is slow to import

        options, scores = self._scored(state, plans := state.plans(), self.low_charge)
        plans.take(rows := options.best(scores).rows)
        is_soon = options.ready_s[rows] <= state.time_s + self.soon_s
        # A large fleet takes turns, to keep the matching small.
        free = state.rng.permutation(np.flatnonzero(is_soon & (options.kind[rows] == Kind.IDLE)))
        origins = self._latest[::-1, 0][: len(free := free[:500])].astype(int)
        away_s = state.travel_seconds(options.node[rows[free], None], origins, empty=True)
        limit_s = state.rules.max_wait_s
        near_s = self.near_s if limit_s is None else min(self.near_s, limit_s)
        mover, origin = linear_sum_assignment(np.clip(away_s, near_s / 2, self.far_s))
        goes = (near_s < away_s[mover, origin]) & (away_s[mover, origin] < self.far_s)
        target = np.full(len(rows), -1)
        target[free[mover[goes]]] = origins[origin[goes]]
        targets = target[:, None] if state.rules.relocation == "anywhere" else None
        moves = plans.options([Kind.RELOCATE], targets=targets)
        onward_s = state.travel_seconds(moves.node, target[moves.vehicle].clip(0), empty=True)
        is_step = (moves.kind == Kind.RELOCATE) & (target[moves.vehicle] >= 0)
        return moves.greedy(np.where(is_step, -moves.ready_s - 1.01 * onward_s, -np.inf))
