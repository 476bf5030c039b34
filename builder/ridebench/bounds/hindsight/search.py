"""Better routes by ruin and recreate, after Christiaens and Vanden Berghe.

A round takes a few rides from the vehicles near one request, its *seed*, and perhaps lets two of
them swap the rest of their days. It then inserts those rides and nearby unserved ones. Simulated
annealing decides whether the result stays.
"""

from typing import Annotated, Final

import numpy as np

from ridebench.bounds.hindsight.insertion import PLACE, find_places
from ridebench.bounds.hindsight.routes import VISIT, Routes, store, worth
from ridebench.bounds.hindsight.timing import time_stops
from ridebench.common.columns import Array
from ridebench.engine.jit import Bundle, compiled, kernel
from ridebench.engine.world import ANY, NONE, UNLIMITED, Record
from ridebench.instance.tables import CHARGE_END, DROPOFF, PICKUP
from ridebench.instance.travel import HOUR_S

_MOST_RANKED, _MOST_PLACES = 256, 1024
# The most vehicles that a round ruins, and the most rides in a row that it takes from each.
_MOST_RUINED, _LONGEST_STRING = 4, 3
# The vehicles that a new request is offered to, and those among which a round finds its members.
_FIRST_VEHICLES, _NEAR_VEHICLES = 128, 48
_MOST_SCANNED, _FIRST_RADIUS_S = 512, 200
# So that chance also reorders the vehicles that are very near.
_LEAST_DISTANCE_S = 120
_MOST_TRIES = 4

DIALS: Final = np.dtype(
    [
        ("window_s", np.int64),
        ("span_s", np.int64),  # how long before and after its seed a round looks
        ("hot", np.float64),  # the temperature at the frontier
        ("cold", np.float64),  # and at the window's other end
        ("vehicles", np.int64),  # the members of a round
        ("unserved", np.int64),  # the requests that it tries, besides those that it frees
        ("swaps", np.float64),  # the chance that two members swap the rest of their days
        ("recharges", np.float64),  # and that one recharges
        ("aim", np.float64),  # the weight of a vehicle's heading, in the choice of members
        ("noise", np.float64),  # and that of chance
        # These two change as the search goes.
        ("radius_s", np.int64),  # within which there are about `_NEAR_VEHICLES`
        ("random", np.int64),
    ]
)

# A vehicle of the round, whose stops from `first` on may change. Before any does, their `count`
# and the route's `worth` are saved.
_MEMBER: Final = np.dtype(
    [*((name, np.int64) for name in ("vehicle", "first", "count", "cut")), ("worth", np.float64)]
)


class Search(Bundle):
    """The routes, and room to work on them."""

    routes: Routes
    dials: Annotated[Record, DIALS, 0]
    by_time: Annotated[Array, np.int64, 1]
    """The world's requests in order of time."""
    times_s: Annotated[Array, np.int64, 1]
    spots: Annotated[Array, np.int32, 1]
    """For each vehicle, a node that it is near at the time of the present seeds."""
    members: Annotated[Array, _MEMBER, 1]
    saved: Annotated[Array, VISIT, 2]
    """Each member's stops from its `first` on, as the round found them."""
    trial: Annotated[Array, VISIT, 1]
    places: Annotated[Array, PLACE, 1]
    ranked: Annotated[Array, np.int64, 1]
    """A short list of vehicles or requests, by rising `keys`."""
    keys: Annotated[Array, np.float64, 1]


def search_of(routes: Routes) -> Search:
    """Its dials are still to be set."""
    times_s, longest = routes.world.requests["time_s"].astype(np.int64), routes.stops.shape[1]
    by_time = np.argsort(times_s, kind="stable")
    dials = np.zeros((), DIALS)
    dials["radius_s"] = _FIRST_RADIUS_S
    return Search(
        routes=routes,
        dials=dials,
        by_time=by_time,
        times_s=times_s[by_time],
        spots=np.zeros(len(routes.count), np.int32),
        members=np.zeros(_FIRST_VEHICLES, _MEMBER),
        saved=np.zeros((min(_FIRST_VEHICLES, len(routes.count)), longest), VISIT),
        trial=np.zeros(2 * longest + 2, VISIT),
        places=np.zeros(_MOST_PLACES, PLACE),
        ranked=np.zeros(_MOST_RANKED, np.int64),
        keys=np.zeros(_MOST_RANKED),
    )


@compiled
def improve(search: Search, seeds: Array, new: int, rounds: int, most_visits: int) -> None:
    """Insert the first few seeds, which are `new`, and play rounds about them all.

    The further a seed is behind the frontier, the colder its round.
    """
    routes, dials = search.routes, search.dials
    _note_spots(search, routes.world.requests[seeds[0]].time_s)
    for seed in seeds[:new]:
        _note_speed(routes, routes.world.requests[seed].time_s)
        if routes.owner[seed] == NONE:
            _insert(search, search.members[: _gather(search, seed, _FIRST_VEHICLES)], seed)
    for _ in range(rounds):
        if routes.facts.visits >= most_visits:
            return
        seed = seeds[_below(search, len(seeds))]
        request = routes.world.requests[seed]
        age = (routes.facts.frontier_s - request.time_s) / dials.window_s
        _note_speed(routes, request.time_s)
        members = search.members[: _gather(search, seed, dials.vehicles)]
        is_whole = _ruin(search, members, request.time_s)
        if is_whole:
            for rider in search.ranked[: _rank_candidates(search, members, seed)]:
                _insert(search, members, rider)
        allowed = dials.hot * (dials.cold / dials.hot) ** age * np.log(_uniform(search))
        if not is_whole or _gain(routes, members) < allowed:
            _undo(search, members)


@kernel
def _note_speed(routes: Routes, time_s: int) -> None:
    """The engine times the legs within one hour faster than others."""
    world = routes.world
    hour = (world.rules.start_s + time_s) // HOUR_S
    world.tally.speed = world.speeds[hour % 24]
    world.tally.steady_from_s = hour * HOUR_S - world.rules.start_s
    world.tally.steady_until_s = world.tally.steady_from_s + HOUR_S


@kernel
def _note_spots(search: Search, time_s: int) -> None:
    routes = search.routes
    for vehicle in range(len(search.spots)):
        index = _last_by(routes, vehicle, time_s)
        before = routes.stops[vehicle, index]
        after = routes.stops[vehicle, min(index + 1, routes.count[vehicle] - 1)]
        is_past_half = after.time_s - time_s < time_s - before.time_s
        search.spots[vehicle] = after.node if is_past_half else before.node
    routes.facts.visits += len(search.spots)


@kernel
def _gather(search: Search, seed: int, wanted: int) -> int:
    """List the round's `members`, nearest first. Return their number."""
    routes, dials, world = search.routes, search.dials, search.routes.world
    request, count, looked_at = world.requests[seed], 0, 0
    to_origin, sample = world.seconds_to[request.origin], max(_NEAR_VEHICLES, wanted)
    radius_s = (
        dials.radius_s * np.sqrt(sample / _NEAR_VEHICLES)
        if len(world.fleet) > 2 * sample
        else np.inf
    )
    if routes.owner[seed] != NONE:
        count = _rank(search, routes.owner[seed], 0.0, count, wanted)
    for vehicle in range(len(world.fleet)):
        if to_origin[search.spots[vehicle]] > radius_s:
            continue
        looked_at += 1
        start, until_s = routes.stops[vehicle, 0], world.fleet[vehicle].until_s
        if vehicle != routes.owner[seed] and start.time_s - dials.span_s < request.time_s < until_s:
            key = (_distance_s(search, vehicle, request) + _LEAST_DISTANCE_S) * (
                1 + dials.noise * _uniform(search)
            )
            count = _rank(search, vehicle, key, count, wanted)
    routes.facts.visits += looked_at + len(world.fleet) // 64
    dials.radius_s = max(1, dials.radius_s + (1 if looked_at < sample else -1))
    since_s = request.time_s - dials.span_s - world.rules.max_wait_s - world.rules.lead_s
    for index in range(count):
        member, vehicle = search.members[index], search.ranked[index]
        member.vehicle, member.first = vehicle, 1 + _last_by(routes, vehicle, since_s)
        member.count = NONE
    return count


@kernel
def _save(search: Search, index: int) -> None:
    routes, member = search.routes, search.members[index]
    if member.count == NONE:
        member.count = routes.count[member.vehicle] - member.first
        member.worth = _worth_of(routes, member.vehicle)
        for offset in range(member.count):
            search.saved[index, offset] = routes.stops[member.vehicle, member.first + offset]
        routes.facts.visits += member.count // 2


@kernel
def _distance_s(search: Search, vehicle: int, request: Record) -> float:
    """How far the vehicle's stops around the request's time are from it, in space and time."""
    routes = search.routes
    index, to_origin = (
        _last_by(routes, vehicle, request.time_s),
        routes.world.seconds_to[request.origin],
    )
    before, after = routes.stops[vehicle, index], routes.stops[vehicle, index + 1]
    found = to_origin[before.node] + (request.time_s - before.time_s) / 2 * (before.parties > 0)
    if index + 1 == routes.count[vehicle]:
        return found
    found = min(found, to_origin[after.node] + (after.time_s - request.time_s) / 2)
    # A vehicle that shares is of more use if it goes the request's way.
    short_s, to_end = request.ride_s, routes.world.seconds_to[request.destination]
    for later in range(index + 1, min(index + 5, routes.count[vehicle]) * (search.dials.aim > 0)):
        short_s = min(short_s, to_end[routes.stops[vehicle, later].node])
    return found + search.dials.aim * short_s


@kernel
def _last_by(routes: Routes, vehicle: int, time_s: int) -> int:
    """The vehicle's last stop by a time."""
    index, later = 0, routes.count[vehicle]
    while later - index > 1:
        middle = (index + later) // 2
        is_by = routes.stops[vehicle, middle].time_s <= time_s
        index, later = (middle, later) if is_by else (index, middle)
    return index


@kernel
def _ruin(search: Search, members: Array, time_s: int) -> bool:
    """Return whether the routes that are left keep their limits."""
    routes, dials = search.routes, search.dials
    if not len(members):
        return False
    ruined = min(len(members), 1 + _below(search, _MOST_RUINED))
    swaps = len(members) > 1 and _uniform(search) < dials.swaps
    ruined = max(ruined, 2 * swaps)
    for index in range(ruined):
        # Even a ride long ago may be what keeps the vehicle away.
        last_ride = max(1, _last_by(routes, members[index].vehicle, time_s) - 1)
        members[index].first = min(members[index].first, last_ride)
        _save(search, index)
        _mark_string(search, members[index], search.saved[index], time_s)
    swaps = swaps and members[0].cut != NONE and members[1].cut != NONE
    recharging = _below(search, ruined) if _uniform(search) < dials.recharges else NONE
    for index in range(ruined):
        member, other = members[index], 1 - index if swaps and index < 2 else index
        car, count = routes.world.fleet[member.vehicle], 1
        search.trial[0] = routes.stops[member.vehicle, member.first - 1]
        count = _add_kept(search, search.saved[index, : max(member.cut, 0)], count)
        if index == recharging and member.cut != NONE and car.full_energy > 1:
            stop, count = search.trial[count], count + 1
            stop.kind, stop.rider, stop.earliest_s = CHARGE_END, NONE, 0
            stop.since_s = time_s * _below(search, 2)
        rest = search.saved[other, max(members[other].cut, 0) : members[other].count]
        count = _drop_until_it_fits(search, car, _add_kept(search, rest, count))
        if count == NONE or member.first + count >= routes.stops.shape[1]:
            return False
        store(routes, member.vehicle, member.first, search.trial[1:count])
    return True


@kernel
def _mark_string(search: Search, member: Record, stops: Array, time_s: int) -> None:
    """Free some rides and recharges in a row, and `cut` where the vehicle is next empty."""
    routes, length = search.routes, _below(search, _LONGEST_STRING + 1)
    index = (
        _last_by(routes, member.vehicle, time_s) + 2 - member.first - _below(search, 2 * length + 2)
    )
    index, member.cut = min(max(index, 0), member.count), NONE
    while index <= member.count and (length or member.cut == NONE):
        if (
            member.cut == NONE
            and not routes.stops[member.vehicle, member.first + index - 1].parties
        ):
            member.cut = index
        if index < member.count and length and stops[index].kind != DROPOFF:
            length -= 1
            if stops[index].kind == PICKUP:
                routes.owner[stops[index].rider] = NONE
            else:
                stops[index].ends_job = False  # which marks it as freed
        index += 1


@kernel
def _add_kept(search: Search, stops: Array, count: int) -> int:
    """Add those stops to the trial that are not freed."""
    for stop in stops:
        if stop.ends_job if stop.rider == NONE else search.routes.owner[stop.rider] != NONE:
            search.trial[count], count = stop, count + 1
    return count


@kernel
def _drop_until_it_fits(search: Search, car: Record, count: int) -> int:
    """Return the trial's new length, or NONE if a ride fails that began before it."""
    routes, trial = search.routes, search.trial
    while True:
        failed = time_stops(routes, car, trial[:count])
        if failed == count:
            return count
        rider, kept = trial[failed].rider, 1
        for index in range(1, count):
            if index != failed and (rider == NONE or trial[index].rider != rider):
                trial[kept], kept = trial[index], kept + 1
        if rider != NONE:
            if kept != count - 2:
                return NONE
            routes.owner[rider] = NONE
        count = kept


@kernel
def _rank_candidates(search: Search, members: Array, seed: int) -> int:
    """List the freed rides and some unserved ones near the seed, in the order of their turns."""
    routes, dials, world = search.routes, search.dials, search.routes.world
    request, count = world.requests[seed], 0
    first = _first_after(search.times_s, request.time_s - dials.span_s)
    end = _first_after(search.times_s, min(request.time_s + dials.span_s, routes.facts.frontier_s))
    stride, to_origin = (end - first) // _MOST_SCANNED + 1, world.seconds_to[request.origin]
    for position in range(first + _below(search, stride), end, stride):
        rider = search.by_time[position]
        if routes.owner[rider] == NONE:
            apart_s = abs(search.times_s[position] - request.time_s)
            key = (to_origin[world.requests[rider].origin] + apart_s / 2) * (1 + _uniform(search))
            count = _rank(search, rider, key, count, dials.unserved)
    routes.facts.visits += (end - first) // stride // 8
    order, listed = _below(search, 4), count
    # Ranking an entry again moves only those before it.
    for index in range(listed):
        rider = search.ranked[index]
        _rank(search, rider, _turn_key(search, rider, order), index, listed)
    count = _add_candidate(search, seed, order, listed)
    for index in range(len(members)):
        for stop in search.saved[index, : max(members[index].count, 0)]:
            if stop.kind == PICKUP:
                count = _add_candidate(search, stop.rider, order, count)
    return count


@kernel
def _add_candidate(search: Search, rider: int, order: int, count: int) -> int:
    if search.routes.owner[rider] != NONE:
        return count
    for other in search.ranked[:count]:
        if other == rider:
            return count
    return _rank(search, rider, _turn_key(search, rider, order), count, len(search.ranked))


@kernel
def _turn_key(search: Search, rider: int, order: int) -> float:
    """By fare, by fare for each second, or at random."""
    request, chance = search.routes.world.requests[rider], _uniform(search)
    if order == 0:
        return chance
    return -(1 + chance) * request.fare / (request.ride_s + 300 if order == 1 else 1)


@kernel
def _insert(search: Search, members: Array, rider: int) -> None:
    """At the best of the few most promising places that is feasible, if it gains."""
    routes, places, count = search.routes, search.places, 0
    for index in range(len(members)):
        member = members[index]
        found = find_places(routes, member.vehicle, member.first, rider, places, count)
        for place in places[count:found]:
            place.member = index
        count = found
    for _ in range(min(count, _MOST_TRIES)):
        best = places[0]
        for place in places[1:count]:
            best = place if place.gain > best.gain else best
        if _try_place(search, best, rider):
            return
        best.gain = -np.inf


@kernel
def _try_place(search: Search, place: Record, rider: int) -> bool:
    routes, trial, world = search.routes, search.trial, search.routes.world
    vehicle, least = search.members[place.member].vehicle, search.members[place.member].first
    car, route, end = world.fleet[vehicle], routes.stops[vehicle], routes.count[vehicle]
    first, count = place.pickup, 0
    # Once it is accepted, the vehicle may head for it on the way to an earlier stop.
    known_s = routes.known_s[rider] if world.rules.pooling == ANY else UNLIMITED
    while first > least and route[first - 1].time_s > known_s:
        first -= 1
    for index in range(first - 1, end + 1):
        if index == place.pickup:
            count = _add_stop(trial, count, PICKUP, world.requests[rider].origin, rider)
        if index == place.dropoff:
            count = _add_stop(trial, count, DROPOFF, world.requests[rider].destination, rider)
        if index < end:
            trial[count], count = route[index], count + 1
    if end + 3 >= len(route) or time_stops(routes, car, trial[:count]) < count:
        return False
    if worth(routes, car, trial[:count]) <= worth(routes, car, route[first - 1 : end]):
        return False
    _save(search, place.member)
    store(routes, vehicle, first, trial[1:count])
    return True


@kernel
def _add_stop(trial: Array, count: int, kind: int, node: int, rider: int) -> int:
    stop = trial[count]
    stop.kind, stop.node, stop.rider, stop.earliest_s = kind, node, rider, 0
    return count + 1


@kernel
def _undo(search: Search, members: Array) -> None:
    routes = search.routes
    for member in members:
        for stop in routes.stops[member.vehicle, member.first : routes.count[member.vehicle]]:
            if stop.kind == PICKUP and member.count != NONE:
                routes.owner[stop.rider] = NONE
    for index in range(len(members)):
        if members[index].count == NONE:
            continue
        saved = search.saved[index, : members[index].count]
        for stop in saved:
            stop.ends_job = stop.kind != PICKUP
        store(routes, members[index].vehicle, members[index].first, saved)


@kernel
def _gain(routes: Routes, members: Array) -> float:
    total = 0.0
    for member in members:
        if member.count != NONE:
            total += _worth_of(routes, member.vehicle) - member.worth
    return total


@kernel
def _worth_of(routes: Routes, vehicle: int) -> float:
    stops = routes.stops[vehicle, : routes.count[vehicle]]
    return worth(routes, routes.world.fleet[vehicle], stops)


@kernel
def _rank(search: Search, entry: int, key: float, count: int, most: int) -> int:
    """Put an entry into the short list, which keeps the `most` lowest keys. Return its length."""
    if count == most and key >= search.keys[count - 1]:
        return count
    index = min(count, most - 1)
    while index and search.keys[index - 1] > key:
        search.ranked[index], search.keys[index] = search.ranked[index - 1], search.keys[index - 1]
        index -= 1
    search.ranked[index], search.keys[index] = entry, key
    return min(count + 1, most)


@kernel
def _first_after(times_s: Array, time_s: int) -> int:
    first, end = 0, len(times_s)
    while first < end:
        middle = (first + end) // 2
        first, end = (middle + 1, end) if times_s[middle] <= time_s else (first, middle)
    return first


@kernel
def _uniform(search: Search) -> float:
    """Between 0 and 1, from Knuth's linear congruential generator of 64 bits."""
    search.dials.random = search.dials.random * 6364136223846793005 + 1442695040888963407
    return ((search.dials.random >> 32 & 0xFFFFFFFF) + 0.5) / 2**32


@kernel
def _below(search: Search, end: int) -> int:
    return int(_uniform(search) * end)
