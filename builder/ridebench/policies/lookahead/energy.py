"""What `lookahead` takes a vehicle's charge to be worth."""

from typing import NamedTuple

import numpy as np

from ridebench import Briefing, compiled
from ridebench.policies.common import Array, full_battery
from ridebench.policies.lookahead.forecast import Forecast, usual_ride

# Charge is worth this many times its usual price at the least, and so many times more when the
# battery is empty. That excess falls to 1/e over this share of the battery.
_AMPLE, _SCARCE, _FADE = 0.5, 4.0, 0.3
# A vehicle should be able to work so many times as hard as the average one.
_EFFORT = 2
# Below so many rides' energy, a vehicle is as good as out of service.
_RESERVE_RIDES = 3


class ChargeTerms(NamedTuple):
    """Charge is a share of the fleet's mean range."""

    cost: float
    away_s: float
    """The money and the working time that it takes to fill a battery."""
    rides_per_s: float
    """Of a vehicle on a usual day, if it had the time for them."""
    busy_s: float
    per_ride: float
    """The time and the charge that a ride takes."""
    mean_worth: float
    horizon_s: int


def battery_of(briefing: Briefing, forecast: Forecast) -> ChargeTerms | None:
    """None if no vehicle has a range."""
    rules, arcs, full = briefing.rules, briefing.tables["arcs"], full_battery(briefing)
    if full is None:
        return None
    worth, ride_s = usual_ride(forecast)
    busy_s = ride_s + forecast.reach_s / 2
    per_s = 1 if briefing.fleet["range_s"].any() else arcs["meters"].sum() / arcs["seconds"].sum()
    away_s = briefing.charging_bands[:, 1].min()
    if rules.charging != "parked" and not rules.session_s:
        away_s += rules.recharge_setup_s + forecast.reach_s / 2 * (rules.charging == "stations")
    return ChargeTerms(
        cost=float(rules.recharge_cost),
        away_s=float(away_s),
        rides_per_s=float(forecast.requests.sum() / rules.vehicles / briefing.horizon_s),
        busy_s=float(busy_s),
        per_ride=max(float(busy_s * per_s / full), 1e-9),
        mean_worth=worth,
        horizon_s=briefing.horizon_s,
    )


@compiled
def charge_values(battery: ChargeTerms, volume: float, charge: Array, ready_s: Array) -> Array:
    """On a day of that volume. Charge beyond what the rest of it can use is worth nothing."""
    rides_per_s = min(volume * battery.rides_per_s, 1 / battery.busy_s)
    price = battery.cost + battery.mean_worth * rides_per_s * battery.away_s
    used_per_s = _EFFORT * rides_per_s * battery.per_ride
    reserve, values = min(_RESERVE_RIDES * battery.per_ride, 0.3), np.empty(len(charge))
    for row in range(len(charge)):
        usable = min(charge[row], used_per_s * max(battery.horizon_s - ready_s[row], 0) + reserve)
        values[row] = price * (_AMPLE * usable - _SCARCE * _FADE * np.expm1(-usable / _FADE))
        values[row] -= battery.mean_worth * max(1 - usable / reserve, 0) ** 2
    return values
