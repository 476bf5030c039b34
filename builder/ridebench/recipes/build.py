"""The pipeline from trip files to an instance."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ridebench.common.errors import InputError
from ridebench.common.progress import log
from ridebench.fitting.holdout import check_on_held_out_days
from ridebench.fitting.models import Models, fit_models
from ridebench.fitting.observations import Observations, observe
from ridebench.fitting.thin import thin_spots
from ridebench.instance.instance import Instance
from ridebench.instance.limits import check_size
from ridebench.instance.manifest import CleaningReport, EpisodePlan, FitReport, Provenance, Source
from ridebench.instance.writing import INSTANCE_FOLDER, with_test_episodes, write_instance
from ridebench.networks.network import Network
from ridebench.networks.zones import zone_network
from ridebench.recipes.loading import load_recipe
from ridebench.recipes.recipe import WEEKDAYS, Recipe
from ridebench.sources.clean import CleanTrips, clean_trips
from ridebench.sources.finding import find_trip_files

PathLike = str | os.PathLike[str]


def build(
    recipe: PathLike,
    out: PathLike,
    *,
    trips: PathLike | Sequence[PathLike] = (),
    zones: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Instance:
    """Build an instance into `out` from a recipe: a published name or a TOML file.

    `trips` are files, folders or globs, and `zones` is TLC's shapefile. `overrides` replaces
    recipe keys, as in `{"sample": 0.001, "settings.default.seats": 4}`.
    """
    chosen = load_recipe(recipe, overrides or {})
    folder = INSTANCE_FOLDER.check(out, overwrite)
    plan = EpisodePlan(
        scale=chosen.scale,
        seed=chosen.seed,
        test=chosen.episodes,
        vehicles=max(rules.vehicles for rules in chosen.settings.values()),
    )
    check_size(0, plan.vehicles, plan.test)
    patterns = [trips] if isinstance(trips, str | os.PathLike) else trips
    if not patterns or zones is None:
        raise InputError("Name the trip files with --trips, and TLC's taxi_zones.zip with --zones.")
    files = find_trip_files([os.fspath(pattern) for pattern in patterns])
    network = zone_network(Path(zones).expanduser(), chosen.area)
    log.info("Network: %d zones, %d arcs", network.size, len(network.tail))

    with clean_trips(
        files,
        reading=chosen.reading,
        cleaning=chosen.cleaning,
        dates=chosen.dates,
        weekdays=[WEEKDAYS.index(day) for day in chosen.weekdays],
        zone_nodes={int(zone): node for node, zone in enumerate(network.nodes["zone"])},
    ) as clean:
        seen = observe(clean)
    log.info("Fitting to %s trips of %d days", f"{seen.trips:,}", seen.day_count)
    models = fit_models(network, seen, chosen.fit, chosen.sample)
    _check_demand(models.trips_per_day, chosen)
    tables = with_test_episodes(models.tables, plan)
    provenance = _provenance(chosen, network, clean, seen, models)
    instance_id = f"{chosen.name}-v{chosen.version}"
    write_instance(out, instance_id, tables, plan, chosen.settings, provenance, overwrite)
    return Instance(folder)


def _check_demand(trips_per_day: float, recipe: Recipe) -> None:
    requests = trips_per_day * recipe.scale
    if recipe.sample == 1 and requests < recipe.fleet:
        log.warning(
            "An episode has only about %.1f requests for %d vehicles. If the files are a sample "
            "of all trips, state its share, as in --set sample=0.001.",
            requests,
            recipe.fleet,
        )


def _provenance(
    recipe: Recipe, network: Network, clean: CleanTrips, seen: Observations, models: Models
) -> Provenance:
    trip_files = [
        Source(role="trips", name=file.name, sha256=file.sha256, rows=file.rows, layout=file.layout)
        for file in clean.files
    ]
    return Provenance(
        description=recipe.description,
        credit=recipe.credit,
        sources=trip_files + network.sources,
        cleaning=CleaningReport(
            preset=recipe.cleaning.preset,
            limits=clean.limits,
            rows=clean.rows,
            kept=clean.kept,
            dropped=clean.dropped,
            repaired=clean.repaired,
        ),
        network=network.report,
        fit=FitReport(
            first_day=min(clean.days),
            last_day=max(clean.days),
            days=seen.day_count,
            trips=seen.trips,
            sample=recipe.sample,
            trips_per_day=round(models.trips_per_day, 1),
            day_variation=round(float(models.tables["volumes"]["factor"].std()), 4),
            travel_method=recipe.fit.travel_times,
            holdout=check_on_held_out_days(network, seen, recipe.fit),
            thin=list(thin_spots(network, seen, models, recipe.fit)),
        ),
    )
