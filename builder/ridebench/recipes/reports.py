"""What the manifest says of cleaning and fitting."""

from ridebench.common.columns import row_count, select
from ridebench.fitting.holdout import check_on_held_out_days
from ridebench.fitting.models import Models
from ridebench.fitting.observations import Observations
from ridebench.fitting.thin import thin_spots
from ridebench.fitting.travel_times import straight_line_pace
from ridebench.instance.episode import SPLITS
from ridebench.instance.manifest import CleaningReport, FitReport, Source
from ridebench.networks.network import Network
from ridebench.recipes.recipe import Recipe
from ridebench.sources.clean import CleanTrips


def trip_sources(trips: CleanTrips) -> list[Source]:
    """The trip files."""
    return [
        Source(role="trips", name=file.name, sha256=file.sha256, rows=file.rows, layout=file.layout)
        for file in trips.files
    ]


def cleaning_report(recipe: Recipe, trips: CleanTrips) -> CleaningReport:
    """What became of their rows."""
    counts = {
        name: getattr(trips, name) for name in CleaningReport.model_fields if name != "preset"
    }
    return CleaningReport(preset=recipe.cleaning.preset, **counts)


def fit_report(
    recipe: Recipe,
    network: Network,
    trips: CleanTrips,
    seen: Observations,
    models: Models,
    real_requests: float,
) -> FitReport:
    """What the models were fitted on, and how they do on held-out days."""
    timed = select(seen.sample, seen.sample["seconds"] > 0)
    has_pace = row_count(timed) and network.geometry != "abstract"
    thin = list(thin_spots(network, seen, models, recipe.fit))
    if recipe.mode != "model" and seen.day_count < len(SPLITS):
        thin.append("There are too few real days to give each split its own, so they share them.")
    return FitReport(
        first_day=min(trips.days),
        last_day=max(trips.days),
        days=seen.day_count,
        trips=seen.trips,
        sample=recipe.sample,
        trips_per_day=round(models.trips_per_day, 1),
        real_requests=real_requests,
        seconds_per_meter=straight_line_pace(network, timed) if has_pace else None,
        day_variation=round(float(models.tables["volumes"]["factor"].std()), 4),
        travel_method=models.travel_method,
        holdout=check_on_held_out_days(network, seen, recipe.fit),
        thin=thin,
    )
