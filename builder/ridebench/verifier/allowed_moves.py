"""Holding a log to a setting's action space and to its exact times. `sharing` has the rest."""

import numpy as np

from ridebench.common.columns import Array
from ridebench.instance.rules import MAX_AWAITED
from ridebench.instance.tables import ARRIVE, CHARGE_END, CHARGE_START, DIVERT, DROPOFF
from ridebench.verifier.battery import batteries
from ridebench.verifier.itineraries import Itineraries
from ridebench.verifier.jobs import LoggedJobs
from ridebench.verifier.log import Violations, count_open, moment
from ridebench.verifier.physics import DUE, ELSEWHERE, plugs_overused
from ridebench.verifier.setting import NEVER, NOWHERE

BUSY = "it is busy through the epoch from {decided_s} s"


def check_times(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A vehicle sets out as soon as it can, and never dawdles unless it waits for a booking."""
    legs, due_s = day.legs, day.legs.from_s + day.legs.leg_s
    is_away = (legs.kind == CHARGE_START) & (legs.node != legs.from_node)
    yield from legs.broken("travel", is_away, ELSEWHERE)
    is_late = (legs.time_s > due_s) & (legs.kind != CHARGE_END) & ~legs.is_held
    yield from legs.broken("travel", is_late, DUE, due_s=due_s)


def check_fetching(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A vehicle is not left standing while a rider whom it accepted waits and cancels."""
    if len(cancels := day.cancels):
        left = moment(cancels.vehicle, cancels.time_s)
        row = moment(day.legs.vehicle, day.legs.time_s).searchsorted(left)
        is_idle = day.state_before(row, cancels.vehicle)["ready_s"] < cancels.time_s
        is_idle &= ~day.has_begun(row, cancels.vehicle, cancels.time_s)
        yield from cancels.broken("divert", is_idle, "it never sets out for request {request}")


def check_departs(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A depart marks the moment at which an empty vehicle sets out on a job."""
    is_led = np.append(day.legs.vehicle, NOWHERE)[day.log.departed_to] == day.log.departs.vehicle
    departs, legs = day.log.departs[is_led], day.legs[day.log.departed_to[is_led]]
    is_off, detail = departs.time_s != legs.from_s, "its depart is due at {due_s} s"
    yield from departs.broken("travel", is_off, detail, due_s=legs.from_s)
    sets_out = (legs.carried == 0) & (legs.kind != CHARGE_START) & (legs.kind != CHARGE_END)
    sets_out &= np.diff(legs.row, prepend=NOWHERE) != 0
    if day.rules.pooling == "any":
        # A later decision may have changed where it goes.
        sets_out &= (legs.sent_s <= departs.decided_s) & (departs.decided_s <= legs.decided_s)
    else:
        starts_job = legs.is_first | day.legs.ends_job[legs.row - 1]
        sets_out &= starts_job & (departs.decided_s == legs.decided_s)
    yield from departs.broken(
        "job", ~sets_out & ~legs.is_touched, "its depart is not the start of a job"
    )


def check_decisions(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """Jobs come from decisions and in their order, and a hired vehicle's once it has appeared."""
    log, detail = day.log, "no decision is made at {decided_s} s"
    chosen, reroutes = jobs, log.reroutes
    if len(day.cancels):
        mends = day.cancels.happens(reroutes.vehicle, reroutes.time_s - 1, reroutes.time_s)
        chosen, reroutes = jobs[~jobs.mends], reroutes[~mends]
    for rows in (chosen, log.accepts, reroutes):
        is_between = day.decisions.first_from(rows.decided_s) != rows.decided_s
        yield from rows.broken("epoch_s", is_between, detail)
    for rule, rows in (("accept", log.accepts), ("reroute", log.reroutes), ("cancel", log.cancels)):
        detail = "its {kind} is not at its decision, at {decided_s} s"
        yield from rows.broken(rule, rows.time_s != rows.decided_s, detail)
    last_s = jobs.previous(jobs.decided_s * ~jobs.mends)
    detail = "a job decided at {decided_s} s runs after one decided at {last_s} s"
    yield from jobs.broken("job", jobs.decided_s < last_s, detail, last_s=last_s)
    if day.rules.hires:
        firsts = day.legs[day.legs.is_first]
        since_s = day.setting.fleet["from_s"][firsts.vehicle]
        detail = "it appears only at {since_s} s"
        yield from firsts.broken("hires", firsts.sent_s < since_s, detail, since_s=since_s)


def check_jobs(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A decision has a vehicle serve requests, or relocate or recharge once it has no riders."""
    is_errand = (jobs.is_relocation | jobs.is_recharge) & ~jobs.has_riders
    is_errand &= (day.legs.next_sent_s[jobs.last] > jobs.decided_s) | jobs.is_touched
    detail = "the events decided at {decided_s} s are not one whole job"
    yield from jobs.broken("job", ~(is_errand | jobs.only_serves), detail)
    if day.rules.pickup == "same_node":
        pickups = day.legs[day.rides.pickup]
        detail = "it leaves node {from_node} to fetch a rider"
        is_away = (pickups.node != pickups.from_node) & ~pickups.is_touched
        yield from pickups.broken("pickup", is_away, detail)


def _is_due_home(day: Itineraries, jobs: LoggedJobs) -> Array:
    """Whether each job is a hired vehicle's drive home, for which the next decision is too late."""
    is_due = np.zeros(len(jobs), bool)
    if day.rules.hires:
        fleet, lasts = day.setting.fleet, day.legs[jobs.last]
        is_due = jobs.is_relocation & (lasts.node == fleet["home"][jobs.vehicle])
        drives = lasts[is_due]
        next_s = drives.decided_s + day.rules.epoch_s
        base_s = day.roads.seconds[drives.from_node, drives.node]
        home_s = day.roads.arrival_s(np.maximum(next_s, drives.from_s), base_s)
        is_late = (next_s > day.setting.horizon_s) | (home_s > fleet["until_s"][drives.vehicle])
        # A plan that was timed or mended since may have looked later than the drive turned out.
        is_due[is_due.nonzero()] = (is_late & (base_s > 0)) | drives.may_be_late
    return is_due


def check_queue(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A job is queued only within `queue_depth` and `queue_from`. Pooling queues none."""
    rules = day.rules
    if rules.pooling == "any" or (rules.queue_depth is None and rules.queue_from != "pickup"):
        return
    is_queued = ~jobs.has_riders & ~jobs.is_touched & ~_is_due_home(day, jobs)
    if rules.queue_from == "pickup":
        pickup_s = jobs.previous(jobs.last_pickup_s)
        detail = "it takes a job at {decided_s} s, before a pickup at {pickup_s} s"
        is_early = is_queued & (pickup_s > jobs.decided_s)
        yield from jobs.broken("queue_from", is_early, detail, pickup_s=pickup_s)
    if rules.queue_depth is not None:
        count = jobs.unfinished(jobs.row, jobs.vehicle, jobs.decided_s)
        detail = "it takes a job at {decided_s} s with {count} unfinished; the limit is {most}"
        is_deep = is_queued & (count > rules.queue_depth)
        yield from jobs.broken("queue_depth", is_deep, detail, count=count, most=rules.queue_depth)


def most_awaited(day: Itineraries) -> int:
    """How many requests may wait for one vehicle, where the queue counts riders."""
    if day.rules.queue_from == "pickup":
        return 1
    return MAX_AWAITED if day.rules.queue_depth is None else day.rules.queue_depth + 1


def check_awaited(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """With pooling anywhere, only so many requests wait for a vehicle that is given one."""
    if day.rules.pooling != "any":
        return
    most = most_awaited(day)
    taken = day.rides, day.cancels
    since = np.concatenate([moment(rows.vehicle, rows.accepted_s) for rows in taken])
    until = np.concatenate([moment(rows.vehicle, rows.time_s) for rows in taken])
    # A request counts at its own decision, even if it is picked up at once.
    counts = count_open(since, np.maximum(until, since + 1), since)
    rule = "queue_from" if day.rules.queue_from == "pickup" else "queue_depth"
    detail = "{count} requests wait for it at {accepted_s} s; the limit is {most}"
    for rows, count in zip(taken, np.split(counts, [len(day.rides)]), strict=True):
        yield from rows.broken(rule, count > most, detail, count=count, most=most)


def chosen_errands(day: Itineraries, jobs: LoggedJobs) -> dict[str, Array]:
    """By the rule's name, the relocations and the recharges for which a vehicle must be free."""
    is_chosen = jobs.is_relocation & ~jobs.previous(jobs.is_preemptible) & ~_is_due_home(day, jobs)
    return {"relocation": is_chosen, "recharge": jobs.is_recharge}


def check_free(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """To relocate or recharge, a vehicle has no rider and is free before the next decision."""
    has_rider = jobs.previous(jobs.last_dropoff_s) > jobs.decided_s
    is_busy = day.legs.from_s[jobs.first] >= jobs.decided_s + max(day.rules.epoch_s, 1)
    if len(day.cancels):
        has_rider |= day.cancels.first_accepted_s(jobs.vehicle, jobs.decided_s) <= jobs.decided_s
    for rule, is_job in chosen_errands(day, jobs).items():
        detail = "it still has a rider at the decision, at {decided_s} s"
        yield from jobs.broken(rule, is_job & has_rider, detail)
        if not day.setting.traffic:
            yield from jobs.broken(rule, is_job & is_busy, BUSY)


def check_targets(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A relocation that runs its course ends at a target, or at a hired vehicle's home."""
    legs, rule = day.legs[jobs.last[jobs.is_relocation]], day.rules.relocation
    stays = (legs.from_node == legs.node) & ~legs.is_mended
    yield from legs.broken("relocation", stays, "it is at node {node} already")
    is_whole = ~legs.is_preemptible | (legs.next_sent_s > legs.time_s) | (rule == "none")
    is_allowed = day.roads.is_target(legs.from_node, legs.node)
    is_allowed |= legs.node == day.setting.fleet["home"][legs.vehicle]
    detail = "node {node} is not among the {targets} that node {from_node} may send to"
    detail = "this setting has no relocation" if rule == "none" else detail
    yield from legs.broken("relocation", is_whole & ~is_allowed, detail, targets=rule)


def check_reroutes(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """If a log has reroutes, each divert has one, and each cuts short a leg that was under way."""
    reroutes = day.log.reroutes
    if not len(reroutes):
        return
    is_known, detail = day.rerouted != NOWHERE, "it gives up no leg at this decision"
    yield from reroutes.broken("reroute", ~is_known, detail)
    reroutes, turn = reroutes[is_known], day.rerouted[is_known]
    turns, at_s = day.turns[turn], reroutes.time_s
    # The job that preempts a relocation can itself be preempted before it leaves any event.
    is_earlier = (turns.kind == ARRIVE) & (at_s < day.turned_s[turn])
    yield from reroutes.broken("reroute", (at_s != day.turned_s[turn]) & ~is_earlier, detail)
    early, legs = reroutes[is_earlier], turns[is_earlier]
    node = day.setting.drive.diversion_node(legs.from_node, legs.from_s, early.node, early.time_s)
    yield from early.broken("reroute", node != legs.node, "it drives on past node {on}", on=node)
    times = np.bincount(turn, minlength=len(day.turns))
    is_off = (times > 1) | ((day.turns.kind == DIVERT) & (times == 0))
    yield from day.turns.broken("reroute", is_off, "its turn has {times} reroutes", times=times)


def check_turns(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A vehicle turns off at the first node on its way that it reaches at or after the decision."""
    turns, at_s = day.turns, day.turned_s
    if not len(turns):
        return
    node = day.setting.drive.diversion_node(turns.from_node, turns.from_s, day.goals, at_s)
    is_off = (node != turns.node) | (turns.from_s >= at_s) | (turns.time_s < at_s)
    is_divert, goal = turns.kind == DIVERT, day.goals
    # A relocation that ends in the decision's second is over, however many nodes that second had.
    is_off &= is_divert | (turns.node != goal) | (turns.time_s != at_s)
    detail = "node {node} is not the next on its way to node {goal} at {at_s} s"
    yield from turns.broken("divert", is_off & is_divert, detail, goal=goal, at_s=at_s)
    yield from turns.broken("interruptible", is_off & ~is_divert, detail, goal=goal, at_s=at_s)


def check_preempted(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A relocation that is preempted was bound for a target, and had the range for all the way."""
    if not day.rules.interruptible or day.rules.relocation == "none":
        return
    is_arrival = day.turns.kind == ARRIVE
    legs, goal = day.turns[is_arrival], day.goals[is_arrival]
    detail = "node {node} is not the next on its way to a target at {next_sent_s} s"
    yield from legs.broken("interruptible", ~day.roads.is_target(legs.from_node, goal), detail)
    if day.setting.traffic and day.setting.range_is_time:
        return
    is_short = (legs.left >= legs.used) & (legs.left < day.range_needed(legs, goal))
    is_short &= ~day.must_park(legs, goal)
    detail = "it lacks the range for its target, node {goal}"
    yield from legs.broken("interruptible", is_short, detail, goal=goal)


def check_reserve(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """Where a plan ends, the vehicle has the range to reach the nearest station."""
    if day.rules.charging == "anywhere":
        return
    legs = day.legs
    is_whole = legs.is_relocation & ~(legs.is_preemptible & (legs.next_sent_s <= legs.time_s))
    ends_plan = (legs.kind == DROPOFF) & (legs.next_sent_s > legs.decided_s)
    left, needed = legs.left - legs.used, day.roads.reserve[legs.node]
    is_short = (is_whole | ends_plan) & ~legs.is_mended & (left >= 0) & (left < needed)
    detail = "it has {left} m of range, and the nearest station is {needed} m away"
    yield from legs.broken("charging", is_short, detail, left=left, needed=needed)


def check_chargers(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A recharge is on the spot or at the nearest station, and holds a plug from its decision."""
    recharges = jobs[jobs.is_recharge]
    if not len(recharges):
        return
    firsts, ends = day.legs[recharges.first], day.legs[recharges.last]
    here = firsts.from_node
    node = day.roads.nearest_station[here] if day.rules.charging == "stations" else here
    is_off = (ends.node != node) | ((node != here) != (firsts.kind == ARRIVE))
    detail = "from node {from_node}, a recharge is at node {node}"
    yield from firsts.broken("charging", is_off & ~firsts.is_hired, detail, node=node)
    if day.rules.plugs is not None:
        yield from plugs_overused(day, ends, ends.decided_s)


def check_sessions(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A recharge starts on a battery that is not full, and lasts just as long as the rules say."""
    rules, full, ends = day.rules, day.setting.fleet["full"], day.legs[day.legs.kind == CHARGE_END]
    if not len(ends) or not len(ends := ends[full[ends.vehicle] > 0]):
        return
    yield from ends.broken("recharge", ends.left == full[ends.vehicle], "it is full already")
    if rules.session_s:
        due_s = ends.from_s + rules.session_s
    else:
        battery, levels = batteries(day.setting), zip(ends.vehicle, ends.left.tolist(), strict=True)
        filling_s = np.array([battery[vehicle].filling_s(left) for vehicle, left in levels])
        due_s = ends.from_s + rules.recharge_setup_s + filling_s
    detail = "its recharge ends at {due_s} s"
    yield from ends.broken("recharge", ends.time_s != due_s, detail, due_s=due_s)


def check_parking(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """Away from a station, a vehicle has a job by the first decision that finds it standing."""
    if day.rules.parking != "stations":
        return
    is_away = ~day.roads.is_station[day.legs.node] & ~day.legs.is_hired
    legs = day.legs[is_away & (day.legs.parties == 0)]
    due_s = day.decisions.first_from(legs.done_s)
    detail = "it stays at node {node}, which has no station, past {due_s} s"
    yield from legs.broken("parking", legs.next_sent_s > due_s, detail, due_s=due_s)


def check_inbound(day: Itineraries, jobs: LoggedJobs) -> Violations:
    """A relocation never makes the empty vehicles at or bound for its node too many."""
    most, legs, fleet = day.rules.max_inbound, day.legs, day.setting.fleet
    if most is None:
        return
    # A vehicle counts at the node where its plan ends, up to the decision that sends it on.
    first_sent_s = np.full(len(fleet["node"]), NEVER)
    first_sent_s[legs.vehicle[legs.is_first]] = legs.sent_s[legs.is_first]
    since_s = np.maximum(legs.decided_s + ~legs.is_relocation, legs.time_s * legs.is_stop)
    since_s = np.append(since_s, 0 * first_sent_s)
    until_s = np.append(legs.next_sent_s, first_sent_s) + 1
    node = np.append(legs.node, fleet["node"])
    counts = (since_s < until_s) & (node != np.append(fleet["home"][legs.vehicle], fleet["home"]))
    sent = legs[legs.is_relocation & (legs.node != fleet["home"][legs.vehicle])]
    spans = moment(node, since_s)[counts], moment(node, until_s)[counts]
    count = count_open(*spans, moment(sent.node, sent.decided_s))
    detail = "{count} vehicles are bound for node {node} at {decided_s} s; the limit is {most}"
    yield from sent.broken("max_inbound", count > most, detail, count=count, most=most)


CHECKS = (
    check_times,
    check_fetching,
    check_departs,
    check_decisions,
    check_jobs,
    check_queue,
    check_awaited,
    check_free,
    check_targets,
    check_reroutes,
    check_turns,
    check_preempted,
    check_reserve,
    check_chargers,
    check_sessions,
    check_parking,
    check_inbound,
)
