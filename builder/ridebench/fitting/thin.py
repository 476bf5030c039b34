"""Notes on where the data were too thin to fit from."""

from collections.abc import Iterator

import numpy as np

from ridebench.fitting.exposure import known_slots
from ridebench.fitting.models import Models
from ridebench.fitting.observations import Observations
from ridebench.fitting.options import Fitting
from ridebench.fitting.volumes import FEWEST_DAYS
from ridebench.instance.travel import HOUR_S
from ridebench.networks.network import Network
from ridebench.sources.day_spans import SLOT_S
from ridebench.sources.gaps import is_covered, stretches_text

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
