"""How well the models predict held-out days, and where the data were too thin."""

from collections.abc import Iterator

import numpy as np

from ridebench.common.columns import Array, Columns, row_count, select
from ridebench.common.errors import InputError, counted
from ridebench.fitting.config import Fitting
from ridebench.fitting.demand import FEWEST_DAYS, known_slots
from ridebench.fitting.fit import Models, Observations, fit_models
from ridebench.instance.manifest import Distance, Holdout, PredictionError
from ridebench.instance.sampling import DemandModel
from ridebench.instance.streams import Stream
from ridebench.instance.travel import HOUR_S
from ridebench.networks.network import Network
from ridebench.sources.coverage import is_covered, stretches_text
from ridebench.sources.staging import SLOT_S

_BINS = 10
_ENDS = ("origin", "destination")
_FEW_TRIPS = 30


def check_on_held_out_days(
    network: Network, seen: Observations, options: Fitting
) -> Holdout | None:
    """Fit without the held-out days and predict them; None if either part is too poor for that."""
    known, held = seen.part(held=False), seen.part(held=True)
    if not all(map(row_count, (known.sample, held.sample, known.timed))):
        return None
    try:
        models = fit_models(network, known, options, sample=1, cache=False)
    except InputError:
        return None
    demand, travel = DemandModel(models.tables, models.travel), models.travel
    trip = (held.timed["origin"], held.timed["destination"], held.timed["second"])

    size = min(row_count(known.sample), row_count(held.sample))
    drawn = demand.draw(Stream("holdout", "model"), size)
    drawn |= {
        "second": drawn["time_s"],
        "seconds": travel.ride_seconds(drawn["origin"], drawn["destination"], drawn["time_s"]),
        "cents": np.rint(drawn["fare"] * 100),
    }
    if network.geometry == "abstract":
        drawn["seconds"] = np.zeros(size)
    return Holdout(
        days=held.day_count,
        trips=held.trips,
        travel_time=_error(travel.ride_seconds(*trip), held.timed["seconds"])
        if network.geometry != "abstract"
        else None,
        fare=_error(demand.fares.typical(*trip) * 100, held.timed["cents"]),
        distances=_distances(_some(held.sample, size), drawn, _some(known.sample, size), network),
    )


def _error(predicted: Array, real: Array) -> PredictionError | None:
    known = real > 0
    if not known.any():
        return None
    error = predicted[known] / real[known] - 1
    return PredictionError(
        trips=len(error),
        median_abs_error=round(float(np.median(np.abs(error))), 4),
        bias=round(float(np.median(error)), 4),
    )


def _some(trips: Columns, size: int) -> Columns:
    return select(trips, Stream("holdout", "real").permutation(row_count(trips))[:size])


def _distances(
    held: Columns, drawn: Columns, known: Columns, network: Network
) -> dict[str, Distance]:
    samples = (held, drawn, known)
    origins, destinations = ([network.sector[t[end]] for t in samples] for end in _ENDS)
    cells = {
        "hours": [trips["second"] // HOUR_S for trips in samples],
        "origins": origins,
        "pairs": [o * network.sectors + d for o, d in zip(origins, destinations, strict=True)],
    }
    for name, column in (("fares", "cents"), ("durations", "seconds")):
        values = [trips[column][trips[column] > 0] for trips in samples]
        if all(map(len, values)):
            deciles = np.quantile(values[0], np.arange(1, _BINS) / _BINS)
            cells[name] = [np.searchsorted(deciles, sample) for sample in values]
    return {
        name: Distance(model=_total_variation(real, model), noise=_total_variation(real, other))
        for name, (real, model, other) in cells.items()
    }


def _total_variation(one: Array, other: Array) -> float:
    cell = np.unique(np.concatenate([one, other]), return_inverse=True)[1]
    signs = np.concatenate([np.full(len(one), 1 / len(one)), np.full(len(other), -1 / len(other))])
    return round(float(np.abs(np.bincount(cell, signs)).sum() / 2), 4)


def thin_spots(
    network: Network, seen: Observations, models: Models, options: Fitting
) -> Iterator[str]:
    """Sentences for the manifest."""
    counts, sectors = seen.counts, network.sectors
    is_sparse = np.bincount(counts["origin"], counts["trips"], sectors) < _FEW_TRIPS
    if network.pairs is None and (sparse := is_sparse.sum()):
        yield (
            f"{sparse} of {sectors} sectors have under {_FEW_TRIPS} pickups; their hours and "
            "destinations follow the whole area's."
        )
    pairs = len(np.unique(counts["origin"].astype(np.int64) * sectors + counts["destination"]))
    unseen = (models.tables["destinations"]["start_s"] == 0).sum() - pairs
    if network.pairs is None and unseen:
        yield (
            f"{unseen:,} of {unseen + pairs:,} pairs of sectors have no trip; their demand comes "
            "from a gravity model."
        )
    hour = counts["slot"] * SLOT_S // HOUR_S
    if quiet := (np.bincount(hour, counts["trips"], 24)[slice(*seen.hours)] < _FEW_TRIPS).sum():
        yield f"Hours with under {_FEW_TRIPS} trips, here {quiet}, follow the other hours."
    cover = seen.days["cover"]
    bridged = known_slots(cover, seen.hours) & ~is_covered(cover.sum(axis=0))
    if bridged.any():
        yield f"No day covers {stretches_text(bridged)}, where demand follows that on either side."
    unvisited = len(models.tables["places"]["node"]) - len(np.unique(seen.ends["node"]))
    if unvisited and sectors < network.size:
        yield f"No trip starts or ends at {unvisited:,} nodes; they get a little of their sector's."
    if models.unseen_arcs:
        yield (
            f"{models.unseen_arcs:,} of {len(network.arcs['tail']):,} arcs carry no trip; their "
            "times rest on the area's mean pace."
        )
    if options.day_variation:
        yield "The day-to-day variation in volume is the recipe's assumption."
    elif options.day_variation is None and len(seen.whole_days) < FEWEST_DAYS:
        days = "days" if len(seen.whole_days) == seen.day_count else "whole days"
        yield (
            f"Under {FEWEST_DAYS} {days} cannot show how volume varies from day to day, so it "
            "does not; `fit.day_variation` states an assumption."
        )
    if options.fare is not None:
        yield "Fares follow the recipe's formula."
    if seen.others is not None:
        days = counted(len(np.unique(seen.others["day"])), "day")
        yield (
            f"Travel times, fares and party sizes rest on {row_count(seen.others):,} trips of "
            f"{days}, between any nodes."
        )
