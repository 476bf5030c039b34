"""Estimating the `traffic_noise` at which rides vary as much as those of the held-out days."""

from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.fitting.fit import Models, Observations
from ridebench.fitting.travel_times import route
from ridebench.instance.manifest import NoiseEstimate
from ridebench.instance.streams import Stream
from ridebench.instance.traffic import PERIOD_S, TrafficModel
from ridebench.instance.travel import HOUR_S, PERMILLE
from ridebench.networks.network import Network

_FEWEST_TRIPS = 100
# Two nodes of a fine network have too few trips, so paths of about the same time stand in.
_LOG_TIME_STEP = 0.1
# The largest differences are left out. The others hold this much of a normal variance.
_KEPT_SHARE, _KEPT_VARIANCE = 0.9, 0.623
_POWERS_OF_DISTANCE = np.linspace(0, 1.2, 13)
_PATHS, _DRIVES_A_PATH, _PERIODS = 500, 8, 2048
_ROUNDS = 3
_MOST_NOISE = 1.0


class TrafficFit(NamedTuple):
    """The estimate, and sentences on what it lacks or why there is none."""

    estimate: NoiseEstimate | None
    notes: list[str]


def fit_traffic(network: Network, seen: Observations, models: Models) -> TrafficFit:
    """Compare each held-out trip with another of its pair and hour, in reality and in traffic."""
    held = seen.part(held=True)
    if not held.day_count:
        return TrafficFit(None, ["There is no estimate, because no day could be held out."])
    trips = select(held.timed, held.timed["seconds"] > 0)
    if not row_count(trips):
        return TrafficFit(None, ["There is no estimate, because no held-out trip has a duration."])
    ends = trips["origin"], trips["destination"]
    base = models.travel.ride_base(*ends)
    cell = network.sector[ends[0]].astype(np.int64) * network.sectors + network.sector[ends[1]]
    one, other = partners(trips, cell, np.log(base) // _LOG_TIME_STEP)
    if len(one) < _FEWEST_TRIPS:
        few = f"under {_FEWEST_TRIPS} held-out trips have another of their pair and hour"
        return TrafficFit(None, [f"There is no estimate, because {few}."])

    slowness = np.log(trips["seconds"] / base)
    differences = slowness[one] - slowness[other]
    meters = np.where(trips["meters"] > 0, trips["meters"], np.nan)
    detour = np.log(meters / np.maximum(models.travel.ride_meters(*ends), 1))
    share = _explained_share(differences, detour[one] - detour[other])
    chosen = np.resize(one[Stream("traffic", "paths").permutation(len(one))], _PATHS)
    drives = _Drives(network, models, select(trips, chosen))
    real = spread(differences)
    value = drives.noise_for(real)
    estimate = NoiseEstimate(
        value=value,
        trips=len(one),
        real_spread=round(real, 3),
        simulated_spread=round(drives.spread_at(value), 3),
        distance_share=share,
        value_at_equal_distance=None
        if share is None
        else drives.noise_for(real * (1 - share) ** 0.5),
    )
    notes = []
    if (trips["day"][one] == trips["day"][other]).all():
        notes.append("The estimate rests on one day, and so lacks the differences between days.")
    if value == _MOST_NOISE:
        notes.append("The estimate is the largest value that the rule allows.")
    return TrafficFit(estimate, notes)


def partners(trips: Columns, *keys: Array) -> tuple[Array, Array]:
    """Rows, and for each another with the same hour and keys: of another day, if there are several.

    Unlike a cell's own deviation, their differences are not biased where a cell has few trips.
    """
    cells = np.stack([trips["second"] // HOUR_S, *keys])
    order = np.lexsort((trips["second"], trips["day"], *cells))
    firsts = np.flatnonzero(np.diff(cells[:, order], prepend=-1).any(axis=0))
    sizes = np.diff(firsts, append=len(order))
    first, size = np.repeat(firsts, sizes), np.repeat(sizes, sizes)
    other = order[first + (np.arange(len(order)) - first + size // 2) % size]
    day = trips["day"]
    is_apart = day[order] != day[other] if np.ptp(day) else order != other
    return order[is_apart], other[is_apart]


def spread(differences: Array) -> float:
    """The standard deviation of values that differ so, if they were normal and had no outliers.

    A median would be as robust, but jumps where durations are rounded to minutes.
    """
    kept = np.sort(differences**2)[: round(_KEPT_SHARE * len(differences))]
    return float(np.sqrt(kept.mean() / _KEPT_VARIANCE / 2))


def _explained_share(in_time: Array, in_distance: Array) -> float | None:
    """The part of the variance that goes when durations are divided by a power of the distance."""
    known = np.isfinite(in_distance)
    if known.sum() < _FEWEST_TRIPS:
        return None
    left = [spread(in_time[known] - power * in_distance[known]) for power in _POWERS_OF_DISTANCE]
    return round(1 - (min(left) / left[0]) ** 2, 2) if left[0] else 0.0


class _Drives:
    """Trips along their fastest paths, each at several moments of one long run of traffic.

    Each half of an arc meets the traffic of its planned time. A delay hardly changes that, because
    a shock lasts much longer than a ride.
    """

    def __init__(self, network: Network, models: Models, trips: Columns) -> None:
        travel = models.travel
        trips = select(trips, np.argsort(trips["origin"], kind="stable"))
        self._trip, node, self._seconds, middle_s = _halves(network, models, trips)
        speed = travel.speeds[trips["second"] // HOUR_S % 24] / PERMILLE
        leaving_s = Stream("traffic", "moments").below(_PERIODS * PERIOD_S, _DRIVES_A_PATH * _PATHS)
        at_s = leaving_s.reshape(-1, _PATHS)[:, self._trip] + middle_s / speed[self._trip]
        period = (at_s // PERIOD_S).astype(np.int64)
        scores = TrafficModel(network.sector, travel.paths).scores(period.max() + 1, "estimate")
        met = scores[period, network.sector[node]]
        # Their true variance is 1, so scaling to that takes out most of the luck of one run.
        part = self._seconds / np.bincount(self._trip, self._seconds)[self._trip]
        self._scores = met / np.sqrt(np.average(met.var(axis=0, ddof=1), weights=part))

    def spread_at(self, noise: float) -> float:
        """The spread of the log of a trip's duration."""
        slowed = self._seconds * np.exp(-noise * self._scores)
        logs = np.log([np.bincount(self._trip, halves) for halves in slowed])
        one, other = np.triu_indices(_DRIVES_A_PATH, 1)
        return spread((logs[one] - logs[other]).ravel())

    def noise_for(self, wanted: float) -> float:
        """The value that gives this spread, which is nearly in proportion to it."""
        noise = wanted
        for _ in range(_ROUNDS if wanted else 0):
            noise = min(noise * wanted / self.spread_at(noise), _MOST_NOISE)
        return round(noise, 2)


def _halves(network: Network, models: Models, trips: Columns) -> tuple[Array, ...]:
    """The trip, node, base seconds and base time at the middle of each half of a path's arcs."""
    origin, destination, arcs = trips["origin"], trips["destination"], models.tables["arcs"]
    within, between = np.flatnonzero(origin == destination), np.flatnonzero(origin != destination)
    trip, tail, head = within, origin[within], origin[within]
    seconds = models.travel.ride_base(tail, head)
    if len(between):
        row, arc = route(network, arcs["seconds"], origin[between], destination[between]).nonzero()
        trip, seconds = np.append(trip, between[row]), np.append(seconds, arcs["seconds"][arc])
        tail, head = np.append(tail, arcs["tail"][arc]), np.append(head, arcs["head"][arc])
    entered_s = models.travel.paths.seconds[origin[trip], tail]
    middle_s = np.append(entered_s + seconds / 4, entered_s + seconds * 3 / 4)
    return np.tile(trip, 2), np.append(tail, head), np.tile(seconds / 2, 2), middle_s
