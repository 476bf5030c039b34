"""A task's rules as sentences."""

from collections.abc import Iterator, Sequence

from ridebench.common.errors import counted
from ridebench.instance.disruptions import Disruption
from ridebench.instance.rules import Hires, Rules, ServiceClass, Spread, VehicleType
from ridebench.instance.travel import HOUR_S
from ridebench.reporting.labels import disruption_text, listed

_TARGETS = {
    "neighbours": "a neighbouring node",
    "stations": "a station",
    "anywhere": "any node",
    "centres": "a centre",
    "points": "the busiest node of a region",
}
_JOINS = {
    "lone": "A request can join only a lone party.",
    "insert": "A request can join any riders once all of them are on board.",
    "any": "A request's stops can go anywhere into a vehicle's plan.",
}
_CHARGES = {
    "anywhere": "A vehicle recharges on the spot.",
    "stations": "A vehicle recharges at a station.",
    "parked": "A vehicle charges while it is parked at a station.",
}


def rules_in_words(rules: Rules, disruptions: Sequence[Disruption] = ()) -> dict[str, list[str]]:
    """Sentences by topic. A rule that has no effect gets none."""
    topics = {
        "fleet": _fleet(rules),
        "decisions": _decisions(rules),
        "riders": _riders(rules),
        "sharing": _sharing(rules),
        "relocation": _relocation(rules),
        "energy": _energy(rules),
        "money": _money(rules),
        "disruptions": (f"{disruption_text(one._stated()).capitalize()}." for one in disruptions),
    }
    return {topic: lines for topic, some in topics.items() if (lines := list(some))}


def duration_text(seconds: int) -> str:
    """Such as "90 s", "5 min" or "2 h", whichever is exact."""
    if not seconds or seconds % 60:
        return f"{seconds:,} s"
    return f"{seconds // 60:,} min" if seconds % HOUR_S else f"{seconds // HOUR_S:,} h"


def _dollars(amount: float) -> str:
    return f"${amount:,.2f}" if round(amount, 2) == amount else f"${amount:g}"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def _range(of: Rules | VehicleType) -> str:
    if of.range_s:
        return f"a range of {duration_text(of.range_s)} of driving"
    return f"a range of {of.range_m / 1000:,g} km" if of.range_m else ""


def _fleet(rules: Rules) -> Iterator[str]:
    yield f"The fleet has {counted(rules.vehicles, 'vehicle')} with {counted(rules.seats, 'seat')}."
    for kind in rules.vehicle_types:
        seats = counted(kind.seats, "seat") if kind.seats else ""
        cost = "" if kind.km_cost is None else f"a cost of {_dollars(kind.km_cost)} a km"
        if own := list(filter(None, [seats, _range(kind), cost])):
            yield f"Of these, {_percent(kind.share)} have {listed(own)}."
    if rules.initial_place:
        yield "They start where the first hour's requests are expected."
    if rules.hires:
        yield from _hires(rules.hires)
    if rules.traffic_noise:
        yield f"Speeds vary by chance, with a deviation of {rules.traffic_noise:g} in their log."


def _hires(hires: Hires) -> Iterator[str]:
    def about(spread: Spread) -> str:
        times_s = spread.mean_s, spread.least_s, spread.most_s
        return "about {} ({} to {})".format(*map(duration_text, times_s))

    homes = counted(hires.homes, "node") if hires.homes else "any node"
    yield (
        f"It can hire {counted(hires.vehicles, 'more vehicle')}, which appear at {homes} after "
        f"{about(hires.arrival)}."
    )
    stay = f"for {about(hires.duration)}" if hires.duration else "to the end"
    yield f"A hired vehicle stays {stay}, and must then be back where it appeared."
    if hires.end_s:
        yield f"All contracts end after {duration_text(hires.end_s)}."


def _decisions(rules: Rules) -> Iterator[str]:
    when = f"every {duration_text(rules.epoch_s)}"
    if window := rules.window:
        length, since = duration_text(window._length_s), duration_text(window.from_s)
        yield f"Only {length} of each episode are played, from {since} after its start."
    yield f"The policy decides {when if rules.epoch_s else 'at each request and each drop-off'}."
    if rules.response_s:
        yield f"A request stays open for {duration_text(rules.response_s)}."
    else:
        yield "A request is open for one decision."
    if rules.whole_epochs:
        yield "A job keeps its vehicle until the first decision at or after its end."
    if rules.queue_depth == 0:
        yield "Only a free vehicle can take a job."
    else:
        jobs = counted(rules.queue_depth, "job") if rules.queue_depth else "Any number of jobs"
        since = ", once its rider is on board" * (rules.queue_from == "pickup")
        yield f"{jobs} may wait behind the one under way{since}."


def _riders(rules: Rules) -> Iterator[str]:
    if rules.max_wait_s is not None:
        longest = duration_text(rules.max_wait_s)
        yield f"The pickup must come within {longest} of the {rules.wait_from}."
    elif not rules.classes:
        yield "There is no limit on the wait."
    if rules.pickup == "same_node":
        yield "A vehicle takes only requests that start where it is next free."
    if rules.boarding_s:
        yield f"Each pickup and drop-off takes {duration_text(rules.boarding_s)}."
    if rules.max_party:
        yield f"Parties of more than {rules.max_party} are left out."
    if bookings := rules.bookings:
        yield f"{_percent(bookings.share)} of riders book {duration_text(bookings.lead_s)} ahead."
    if rules.patience_s:
        yield f"A waiting rider cancels after {duration_text(rules.patience_s)} on average."
    yield from map(_service_class, rules.classes)


def _service_class(one: ServiceClass) -> str:
    parts = [f"are promised a wait of {duration_text(one.promise_s)}"]
    parts += [f"tolerate {duration_text(one.tolerance_s)} more"] * bool(one.tolerance_s)
    parts += [f"pay {_dollars(one.base_fare)} extra"] * bool(one.base_fare)
    parts += ["never share"] * (not one.pools)
    costs = [f"up to {_dollars(one.late_cost)} if late"] * bool(one.late_cost)
    costs += [f"{_dollars(one.rejection_cost)} if not served"] * bool(one.rejection_cost)
    penalty = f" Each costs {listed(costs)}." if costs else ""
    return f"{_percent(one.share)} of riders {listed(parts)}.{penalty}"


def _sharing(rules: Rules) -> Iterator[str]:
    if rules.max_groups == rules.max_requests == 1:
        yield "Rides are not shared."
    if rules.max_groups > 1:
        yield f"Up to {rules.max_groups} parties may share a vehicle."
    if rules.max_groups > 1 or rules.pooling == "any":
        yield _JOINS[rules.pooling]
    if rules.max_requests > 1:
        yield f"A vehicle may take up to {rules.max_requests} requests as one trip."
    if rules._pools and rules.max_delay_s is not None:
        unused = ", plus the wait that was not used" * rules.wait_carries_over
        yield f"Sharing may lengthen a ride by {duration_text(rules.max_delay_s)}{unused}."
    if rules._pools and rules.max_detour is not None:
        yield f"A detour may be {_percent(rules.max_detour)} of the direct ride at most."


def _relocation(rules: Rules) -> Iterator[str]:
    if rules.relocation == "none":
        yield "Empty vehicles cannot be sent elsewhere."
        return
    nearest = f", among the nearest {rules.near_targets}" if rules.near_targets else ""
    yield f"An empty vehicle may be sent to {_TARGETS[rules.relocation]}{nearest}."
    if rules.relocation in ("centres", "points"):
        yield f"Every node is within {duration_text(rules.cover_s)} of its region's centre."
    if rules.max_inbound:
        yield f"That may bring a node's empty vehicles up to {rules.max_inbound:,} at most."
    if rules.interruptible:
        yield "A new job breaks off a relocation."
    if rules.parking == "stations":
        yield "Vehicles may stand only at stations."


def _energy(rules: Rules) -> Iterator[str]:
    if not rules._range:
        return
    if _range(rules):
        yield f"A full charge gives {_range(rules)}."
    if rules.initial_charge is not None:
        yield f"Vehicles start with {_percent(rules.initial_charge)} of a charge."
    yield _CHARGES[rules.charging]
    if rules.session_s:
        yield f"A recharge lasts {duration_text(rules.session_s)}, whatever it adds."
    elif rules.charging != "parked":
        yield f"A recharge has a fixed part of {duration_text(rules.recharge_setup_s)}."
    if rules.recharge_full_s:
        more = " more" * (not rules.session_s and rules.charging != "parked")
        yield f"Filling an empty battery takes {duration_text(rules.recharge_full_s)}{more}."
    if rules.recharge_curve:
        bands = [f"{seconds} s up to {percent}%" for percent, seconds in rules.recharge_curve]
        yield f"A percent of charge takes at least {listed(bands)}."
    if isinstance(rules.plugs, tuple):
        nodes = counted(sum(map(bool, rules.plugs)), "node")
        yield f"The stations have {counted(sum(rules.plugs), 'plug')} at {nodes}."
    elif rules.plugs is not None:
        plugs = "its listed plugs" if rules.plugs == "listed" else counted(rules.plugs, "plug")
        yield f"Each station has {plugs}."


def _money(rules: Rules) -> Iterator[str]:
    if rules.fare_base is None or rules.fare_per_km is None:
        yield "A ride earns its stored fare."
    else:
        yield f"A ride earns {_dollars(rules.fare_base)} plus {_dollars(rules.fare_per_km)} a km."
    if rules.hires:
        yield f"The fleet keeps {_percent(rules.hires.margin)} of a hired vehicle's profit."
    costs = {
        "A kilometre driven": rules.km_cost,
        "An hour of parking": rules.parking_cost,
        "A recharge from empty": rules.recharge_cost,
        "A minute by which sharing delays a ride": rules.delay_cost,
        "A minute by which a pickup is late": rules.lateness_cost,
    }
    yield from (f"{what} costs {_dollars(cost)}." for what, cost in costs.items() if cost)
