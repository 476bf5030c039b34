"""What the manifest says of cleaning and fitting."""

from ridebench.common.columns import row_count, select
from ridebench.fitting.holdout import check_on_held_out_days
from ridebench.fitting.models import Models
from ridebench.fitting.observations import Observations
from ridebench.fitting.thin import thin_spots
from ridebench.fitting.travel_times import straight_line_pace
from ridebench.instance.manifest import CleaningReport, FitReport, Source
from ridebench.networks.network import Network
from ridebench.recipes.recipe import Recipe
from ridebench.recipes.schedule import Schedule
from ridebench.sources.clean import CleanTrips
from ridebench.sources.period import to_date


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
    days: Schedule,
    network: Network,
    seen: Observations,
    models: Models,
    real_requests: float,
) -> FitReport:
    """What the models were fitted on, and how they do on held-out days."""
    recipe = days.recipe
    timed = select(seen.sample, seen.sample["seconds"] > 0)
    has_pace = row_count(timed) and network.geometry != "abstract"
    return FitReport(
        first_day=to_date(int(seen.days["day"][0])),
        last_day=to_date(int(seen.days["day"][-1])),
        days=seen.day_count,
        trips=seen.trips,
        sample=recipe.sample,
        trips_per_day=round(models.trips_per_day, 1),
        real_requests=real_requests,
        seconds_per_meter=straight_line_pace(network, timed) if has_pace else None,
        day_variation=round(float(models.tables["volumes"]["factor"].std()), 4),
        travel_method=models.travel_method,
        holdout=check_on_held_out_days(network, seen, recipe.fit),
        thin=[*thin_spots(network, seen, models, recipe.fit), *days.notes],
    )
