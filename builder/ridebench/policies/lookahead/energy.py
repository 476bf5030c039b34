"""What a vehicle's charge is worth."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.engine.briefing import PublicTask
from ridebench.instance.stations import charging_bands
from ridebench.policies.lookahead.forecast import Forecast

# Charge is worth this many times its usual price when the battery is empty, and this when full.
_SCARCE, _AMPLE = 1.5, 0.5
# Below so many rides' energy, a vehicle is as good as out of service.
_RESERVE_RIDES = 3


class EnergyValue:
    """The money and the working time that it would take to put the charge back."""

    def __init__(self, task: PublicTask, forecast: Forecast) -> None:
        rules, self._horizon_s = task.rules, task.horizon_s
        rides = forecast.requests.sum(axis=0)[:, None] * forecast.shares.mean(axis=0)
        worth, ride_s = (
            np.average(m, weights=rides + 1e-12) for m in (forecast.worth, forecast.ride_s)
        )
        self.mean_worth = max(float(worth), 0.01)
        rides_per_s = min(
            rides.sum() / rules.vehicles / task.horizon_s, 1 / (ride_s + forecast.reach_s / 2)
        )
        arcs = task.tables["arcs"]
        per_s = 1 if rules.range_s else arcs["meters"].sum() / arcs["seconds"].sum()
        self._per_ride = (ride_s + forecast.reach_s / 2) * per_s / (rules._range or np.inf)
        self._used_per_s = 2 * rides_per_s * self._per_ride
        is_job = rules.charging != "parked" and not rules.session_s
        away_s = is_job * (
            rules.recharge_setup_s + forecast.reach_s / 2 * (rules.charging == "stations")
        )
        self._price = rules.recharge_cost + worth * rides_per_s * (
            charging_bands(rules)[:, 1].min() + away_s
        )
        self._is_limited = rules._range is not None

    def of(self, charge: Array, ready_s: Array) -> Array | float:
        """Charge beyond what the rest of the episode can use is worth nothing."""
        if not self._is_limited:
            return 0.0
        reserve = min(_RESERVE_RIDES * self._per_ride, 0.3)
        usable = np.minimum(
            charge, self._used_per_s * np.maximum(self._horizon_s - ready_s, 0) + reserve
        )
        value = self._price * usable * (_SCARCE - (_SCARCE - _AMPLE) / 2 * usable)
        return value - self.mean_worth * np.maximum(1 - usable / reserve, 0) ** 2
