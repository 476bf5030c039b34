"""Combinations of rules that cannot work."""

from typing import TYPE_CHECKING

from ridebench.instance.limits import MAX_TRIP_REQUESTS

if TYPE_CHECKING:
    from ridebench.instance.rules import Rules


def conflict_in(rules: "Rules") -> str | None:
    """The reason and the remedy, if there is one."""
    is_parked = rules.charging == "parked"
    percents = [percent for percent, _ in rules.recharge_curve]
    reasons = {
        "recharge_curve must rise to 100 percent, as in [[80, 40], [100, 150]].": (
            percents and (percents != sorted(set(percents)) or percents[-1] != 100)
        ),
        "session_s needs a recharge job and its rate. Set recharge_full_s, and no 'parked'.": (
            rules.session_s and (is_parked or not rules.recharge_full_s)
        ),
        "plugs limit recharges at stations. Set charging='stations'.": (
            rules.plugs is not None and rules.charging != "stations"
        ),
        "plugs leaves no plug at all. Give a node one.": (
            rules.plugs == 0 or (isinstance(rules.plugs, tuple) and not any(rules.plugs))
        ),
        "plugs by node replace the stations that the fleet starts at. Set parking too.": (
            isinstance(rules.plugs, tuple) and rules.parking == "stations"
        ),
        "a shared ride drives to its pickups. Set pickup='anywhere'.": (
            rules._shares and rules.pickup == "same_node"
        ),
        "whole_epochs needs decisions by the clock. Set epoch_s above 0.": (
            rules.whole_epochs and not rules.epoch_s
        ),
        "whole_epochs cannot go with sharing, breaking off or charging while parked.": (
            rules.whole_epochs and (rules._shares or rules.interruptible or is_parked)
        ),
        "the shares of the classes must add up to 1. Correct them.": (
            rules.classes and abs(sum(each.share for each in rules.classes) - 1) > 1e-6
        ),
        f"pooling='insert' orders up to {MAX_TRIP_REQUESTS} parties. Lower max_groups.": (
            rules.pooling == "insert" and rules.max_groups > MAX_TRIP_REQUESTS
        ),
        "pooling='insert' takes one request a decision. Set max_requests to 1.": (
            rules.pooling == "insert" and rules.max_requests > 1
        ),
        "near_targets counts centres or points. Set relocation to one of them.": (
            rules.near_targets and rules.relocation in ("neighbours", "stations")
        ),
        "a class has a late_cost, but no tolerance_s in which to be late. Give one.": any(
            each.late_cost and not each.tolerance_s for each in rules.classes
        ),
        "wait_carries_over needs limits on the wait and the delay. Set both.": (
            rules.wait_carries_over
            and (rules.max_delay_s is None or (rules.max_wait_s is None and not rules.classes))
        ),
        "hires and parking_cost need to know the next decision. Set epoch_s above 0.": (
            (rules.hires or rules.parking_cost) and not rules.epoch_s
        ),
        "max_inbound cannot count relocations that are broken off. Unset one of them.": (
            rules.max_inbound and rules.interruptible
        ),
        "max_inbound could leave a vehicle nowhere to park. Set parking='anywhere'.": (
            rules.max_inbound and rules.parking == "stations"
        ),
        "range_s and range_m both limit the energy. Keep one.": rules.range_s and rules.range_m,
        "charging at stations needs range_m, by which one is kept in reach. Set it.": (
            rules.charging != "anywhere" and not rules.range_m
        ),
        "charging='parked' takes its rate from recharge_full_s, which is 0. Set it.": (
            is_parked and not rules.recharge_full_s
        ),
        "charging='parked' is no job, so no recharge_cost can be charged. Set it to 0.": (
            is_parked and rules.recharge_cost
        ),
        "parking='stations' needs a way to get there. Set relocation='stations'.": (
            rules.parking == "stations" and rules.relocation != "stations"
        ),
        "with parking='stations', a vehicle must keep one in reach. Set charging too.": (
            rules.parking == "stations" and rules._range and rules.charging == "anywhere"
        ),
        "a fare formula needs both fare_base and fare_per_km. Give the other.": (
            (rules.fare_base is None) != (rules.fare_per_km is None)
        ),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)
