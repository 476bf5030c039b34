"""Fitting the arcs' times and lengths, and the hours' speeds."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from ridebench.common.columns import Array, Columns, select
from ridebench.common.errors import InputError, track
from ridebench.fitting.config import Fitting
from ridebench.instance.travel import DAY_S, HOUR_S, PERMILLE
from ridebench.networks.network import Network

_REROUTINGS = 12
# Routing is slow on many nodes, and each arc's few trips gain little from more rounds.
_MANY_NODES, _FEW_REROUTINGS = 2000, 4
_STEPS = 15
_SPEED_ROUNDS = 3
# The weight, in trips, of the city's mean pace on an arc and of the day's speed on an hour.
_ARC_PRIOR_TRIPS = 0.5
_HOUR_PRIOR_TRIPS = 10
_PAIR_PRIOR_TRIPS = 2
# Past this, a pair's error is that of the network's shape, which more trips do not shrink.
_MOST_TRIPS_A_PAIR = 200
_LARGEST_RESIDUAL = 0.5
_FASTEST_M_PER_S, _SLOWEST_M_PER_S = 30, 0.5
_ORIGINS_AT_ONCE = 500


class TravelFit(NamedTuple):
    """The tables `arcs` and `speeds`, their method, and how many arcs no trip informed."""

    arcs: Columns
    speeds: Columns
    method: str
    unseen_arcs: int
    local_rides: Columns | None = None


class _Pairs:
    """Timed trips, grouped by origin and destination."""

    def __init__(self, trips: Columns, nodes: int) -> None:
        keys = trips["origin"].astype(np.int64) * nodes + trips["destination"]
        self.keys, self.of_trip, self.trips = np.unique(
            keys, return_inverse=True, return_counts=True
        )
        self.origin, self.destination = np.divmod(self.keys, nodes)

    def median(self, values: Array) -> Array:
        return pd.Series(values).groupby(self.of_trip).median().to_numpy()

    def route(self, network: Network, arc_seconds: Array) -> csr_array:
        return route(network, arc_seconds, self.origin, self.destination)


def fit_travel(network: Network, sample: Columns, options: Fitting) -> TravelFit:
    """Fit by the recipe's method, unless the times are stated."""
    meters = network.arcs["meters"]
    if network.geometry == "abstract":
        return _tables(network, network.arcs["seconds"], meters, "stated")
    if network.geometry == "regions":
        return _direct_legs(network, sample, options)
    if options.kmh is not None:
        return _tables(network, meters * 3.6 / options.kmh, meters, "stated")
    trips = _timed(sample)
    pairs = _Pairs(trips, network.size)
    estimate = network.arcs.get("seconds", meters)
    paths = pairs.route(network, estimate)
    at_mean_pace = estimate * np.median(trips["seconds"] / (paths @ estimate)[pairs.of_trip])
    speeds, unseen = None, 0
    if options.travel_times == "paths":
        seconds = _match_paths(network, trips, pairs, at_mean_pace)
        paths = pairs.route(network, seconds)
        speeds = _hourly_speeds(trips, (paths @ seconds)[pairs.of_trip])
        unseen = int((paths.sum(axis=0) == 0).sum())
    elif network.geometry == "zones":
        seconds, unseen = _median_trips(network, trips, pairs, at_mean_pace)
        paths = pairs.route(network, seconds)
    else:
        seconds = meters * straight_line_pace(network, trips)
    if network.geometry != "exact":
        meters = meters * _detour(trips, (paths @ meters)[pairs.of_trip])
    return _tables(network, seconds, meters, options.travel_times, speeds, unseen)


def _timed(sample: Columns) -> Columns:
    trips = select(sample, sample["seconds"] > 0)
    if not len(trips["seconds"]):
        raise InputError(
            "No trip has a plausible duration, so travel times cannot be fitted. Add trip files "
            "with drop-off times, or state a speed, as in --set fit.kmh=18."
        )
    return trips


def _direct_legs(network: Network, sample: Columns, options: Fitting) -> TravelFit:
    """Each pair of regions, and each region within itself, takes its own median trip."""
    size = network.size
    crow = network.crow_meters(*np.indices((size, size)))
    np.fill_diagonal(crow, np.sort(crow, axis=1)[:, 1] / 2)
    measured = select(sample, sample["meters"] > 0)
    meters = _pair_medians(measured, measured["meters"], np.maximum(crow, 1))
    speeds, unseen = np.ones(24), 0
    if options.kmh is None:
        trips = _timed(sample)
        ends = trips["origin"], trips["destination"]
        seconds = _pair_medians(trips, trips["seconds"], meters)
        for _ in range(_SPEED_ROUNDS if options.travel_times == "paths" else 0):
            speeds = _hourly_speeds(trips, seconds[ends])
            seconds = _pair_medians(trips, trips["seconds"] * speeds[_hour(trips)], meters)
        keys = network.arcs["tail"] * size + network.arcs["head"]
        unseen = len(np.setdiff1d(keys, _Pairs(trips, size).keys))
    else:
        seconds = meters * 3.6 / options.kmh
    arcs = network.arcs["tail"], network.arcs["head"]
    method = options.travel_times if options.kmh is None else "stated"
    local = {"node": np.arange(size), **_rounded(seconds.diagonal(), meters.diagonal())}
    fit = _tables(network, seconds[arcs], meters[arcs], method, speeds, unseen)
    return fit._replace(local_rides=local)


def _pair_medians(trips: Columns, values: Array, shape: Array) -> Array:
    """A matrix of medians. Where trips are few, it leans on `shape` at the trips' usual ratio."""
    if not len(values):
        return shape
    fitted = shape * np.median(values / shape[trips["origin"], trips["destination"]])
    pairs = _Pairs(trips, len(shape))
    trust = pairs.trips / (pairs.trips + _PAIR_PRIOR_TRIPS)
    fitted.flat[pairs.keys] += trust * (pairs.median(values) - fitted.flat[pairs.keys])
    return fitted


def _rounded(seconds: Array, meters: Array) -> Columns:
    return {"seconds": np.clip(np.rint(seconds), 1, DAY_S), "meters": np.rint(meters)}


def straight_line_pace(network: Network, trips: Columns) -> float:
    """Seconds a metre of straight line, by least squares through the origin."""
    meters = network.crow_meters(trips["origin"], trips["destination"])
    return round(float((meters * trips["seconds"]).sum() / max((meters**2).sum(), 1)), 4)


def _tables(
    network: Network,
    seconds: Array,
    meters: Array,
    method: str,
    speeds: Array | None = None,
    unseen: int = 0,
) -> TravelFit:
    arcs = {name: network.arcs[name] for name in ("tail", "head")}
    arcs |= _rounded(seconds, meters)
    permille = np.rint(np.clip(np.ones(24) if speeds is None else speeds, 0.1, 10) * PERMILLE)
    return TravelFit(arcs, {"hour": np.arange(24), "speed_permille": permille}, method, unseen)


def _match_paths(network: Network, trips: Columns, pairs: _Pairs, prior: Array) -> Array:
    """Alternate between routing the trips, the hours' speeds and the arcs' times."""
    weight = np.minimum(pairs.trips, _MOST_TRIPS_A_PAIR)
    least, most = (network.arcs["meters"] / v for v in (_FASTEST_M_PER_S, _SLOWEST_M_PER_S))
    seconds = prior
    for _ in track(
        range(_REROUTINGS if network.size < _MANY_NODES else _FEW_REROUTINGS), "Routing"
    ):
        paths = pairs.route(network, seconds)
        speeds = _hourly_speeds(trips, (paths @ seconds)[pairs.of_trip])
        target = pairs.median(trips["seconds"] * (speeds / np.median(speeds))[_hour(trips)])
        before = seconds
        for _ in range(_STEPS):
            seconds = np.clip(_improve(paths, seconds, target, weight, prior), least, most)
        # Half the way only: a whole step sends every path over whatever just became fast.
        seconds = np.sqrt(before * seconds).round(2)
    return np.maximum(np.rint(seconds), 1)


def _improve(paths: csr_array, seconds: Array, target: Array, weight: Array, prior: Array) -> Array:
    """Scale each arc by the mean log error of its paths, weighted by its part in their time."""
    predicted = paths @ seconds
    error = np.clip(np.log(target / predicted), -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    pull = seconds * (paths.T @ (weight * error / predicted))
    evidence = seconds * (paths.T @ (weight / predicted))
    pull += _ARC_PRIOR_TRIPS * np.log(prior / seconds)
    return seconds * np.exp(pull / (evidence + _ARC_PRIOR_TRIPS))


def _hourly_speeds(trips: Columns, predicted: Array) -> Array:
    speed = pd.Series(predicted / trips["seconds"])
    by_hour = speed.groupby(_hour(trips)).agg(["median", "size"]).reindex(range(24), fill_value=0)
    pooled = by_hour["median"] * by_hour["size"] + speed.median() * _HOUR_PRIOR_TRIPS
    return (pooled / (by_hour["size"] + _HOUR_PRIOR_TRIPS)).to_numpy()


def _hour(trips: Columns) -> Array:
    """The hour at each trip's midpoint."""
    return (trips["second"] + trips["seconds"] // 2) // HOUR_S % 24


def _median_trips(
    network: Network, trips: Columns, pairs: _Pairs, prior: Array
) -> tuple[Array, int]:
    """Each arc's median trip; failing that the opposite arc's, and then the mean pace."""
    medians = pd.Series(pairs.median(trips["seconds"]), pairs.keys)
    tail, head = network.arcs["tail"], network.arcs["head"]
    along = medians.reindex(tail * network.size + head).to_numpy()
    against = medians.reindex(head * network.size + tail).to_numpy()
    seconds = np.where(np.isnan(along), against, along)
    unseen = np.isnan(seconds)
    return np.maximum(np.rint(np.where(unseen, prior, seconds)), 1), int(unseen.sum())


def _detour(trips: Columns, path_meters: Array) -> float:
    """How much longer real trips are than their paths of straight lines."""
    known = trips["meters"] > 0
    if not known.any():
        return 1.0
    return round(float(np.median(trips["meters"][known] / path_meters[known])), 3)


def route(network: Network, arc_seconds: Array, origin: Array, destination: Array) -> csr_array:
    """A matrix with a row for each pair and a 1 for each arc on its fastest path.

    Pairs come in order of origin.
    """
    size = network.size
    tail, head = network.arcs["tail"], network.arcs["head"]
    graph = csr_array((arc_seconds, (tail, head)), shape=(size, size))
    arc_keys = tail.astype(np.int64) * size + head
    cuts = np.searchsorted(origin, np.unique(origin)[_ORIGINS_AT_ONCE::_ORIGINS_AT_ONCE])
    batches = zip(np.split(origin, cuts), np.split(destination, cuts), strict=True)
    return vstack([_route_batch(graph, arc_keys, *batch) for batch in batches], format="csr")


def _route_batch(graph: csr_array, arc_keys: Array, origin: Array, destination: Array) -> csr_array:
    size = graph.shape[0]
    sources, source = np.unique(origin, return_inverse=True)
    before = dijkstra(graph, indices=sources, return_predecessors=True)[1]
    pairs, arcs = [], []
    pair, node = np.arange(len(origin)), destination
    while len(pair):
        previous = before[source[pair], node]
        pairs.append(pair)
        arcs.append(np.searchsorted(arc_keys, previous.astype(np.int64) * size + node))
        under_way = previous != origin[pair]
        pair, node = pair[under_way], previous[under_way]
    rows, columns = np.concatenate(pairs), np.concatenate(arcs)
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(origin), len(arc_keys)))
