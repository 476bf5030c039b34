"""The subproblem: charging one vehicle along a fixed sequence of rides."""

from itertools import pairwise

import highspy

from ridebench.bounds.links import Links
from ridebench.bounds.rides import Rides
from ridebench.instance.rules import Rules


def extra_meters(
    route: list[int], energy_m: float, rides: Rides, links: Links, rules: Rules
) -> float | None:
    """What visits to stations add to `links.least_m` at the least; None if no charging will do.

    The route is a start and then rides. A visit counts the best of any stations in each respect.
    """
    full_m = rules.range_m or 0
    seconds_per_m = rules.recharge_full_s / full_m
    model = highspy.Highs()  # type: ignore[no-untyped-call]
    model.silent()
    model.setOptionValue("mip_rel_gap", 0.0)
    free_s, left_m = model.addVariable(0, 0), model.addVariable(energy_m, energy_m)
    for link in pairwise(route):
        tail, ride = link
        visits = model.addBinary(obj=float(links.via_m[link] - links.least_m[link]))
        charged_m = model.addVariable(0)
        pickup_s = model.addVariable(float(rides.earliest_s[ride]), float(rides.latest_s[ride]))
        arrives_m = model.addVariable(0)
        drive_s = (
            float(links.direct_s[link]) + float(links.via_s[link] - links.direct_s[link]) * visits
        )
        drive_m = (
            float(links.least_m[link]) + float(links.via_m[link] - links.least_m[link]) * visits
        )
        way_back_m = float(links.from_station_m[ride])
        model.addConstrs(
            pickup_s >= free_s + drive_s + seconds_per_m * charged_m,
            charged_m <= float(full_m + links.via_m[link]) * visits,
            arrives_m <= left_m - drive_m + charged_m,
            arrives_m <= full_m - way_back_m * visits,
            left_m >= float(links.to_station_m[tail]),
        )
        free_s, left_m = pickup_s + float(links.ride_s[ride]), arrives_m - float(links.ride_m[ride])
    model.addConstr(left_m >= float(links.to_station_m[route[-1]]))
    model.run()
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    return max(0.0, model.getInfo().mip_dual_bound)
