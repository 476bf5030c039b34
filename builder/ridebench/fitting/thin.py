"""Notes on where the data were too thin to fit from."""

from collections.abc import Iterator

import numpy as np

from ridebench.fitting.models import Models
from ridebench.fitting.observations import SLOT_S, Observations
from ridebench.fitting.options import Fitting
from ridebench.fitting.volumes import FEWEST_DAYS
from ridebench.instance.travel import HOUR_S
from ridebench.networks.network import Network

_FEW_TRIPS = 30


def thin_spots(
    network: Network, seen: Observations, models: Models, options: Fitting
) -> Iterator[str]:
    """Sentences for the manifest."""
    counts, sectors = seen.counts, network.sectors
    if sparse := (np.bincount(counts["origin"], counts["trips"], sectors) < _FEW_TRIPS).sum():
        yield (
            f"{sparse} of {sectors} sectors have under {_FEW_TRIPS} pickups; their hours and "
            "destinations follow the whole area's."
        )
    pairs = len(np.unique(counts["origin"].astype(np.int64) * sectors + counts["destination"]))
    if unseen := (models.tables["destinations"]["start_s"] == 0).sum() - pairs:
        yield (
            f"{unseen:,} of {unseen + pairs:,} pairs of sectors have no trip; their demand comes "
            "from a gravity model."
        )
    hour = counts["slot"] * SLOT_S // HOUR_S
    if quiet := (np.bincount(hour, counts["trips"], 24)[slice(*seen.hours)] < _FEW_TRIPS).sum():
        yield f"Hours with under {_FEW_TRIPS} trips, here {quiet}, follow the other hours."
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
    elif options.day_variation is None and seen.day_count < FEWEST_DAYS:
        yield (
            f"Under {FEWEST_DAYS} days cannot show how volume varies from day to day, so it does "
            "not; `fit.day_variation` states an assumption."
        )
    if options.fare is not None:
        yield "Fares follow the recipe's formula."
