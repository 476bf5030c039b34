"""Building an instance from a recipe, with reports of the cleaning and the fit."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ridebench.common.columns import Columns, row_count, select
from ridebench.common.errors import InputError, counted, log
from ridebench.fitting.by_hour import compare_by_hour
from ridebench.fitting.demand import peak_rides, uninformed
from ridebench.fitting.diagnostics import check_on_held_out_days, thin_spots
from ridebench.fitting.fit import Models, Observations, fit_models, observe
from ridebench.fitting.real_days import real_day_tables
from ridebench.fitting.traffic_noise import fit_traffic
from ridebench.fitting.travel_times import straight_line_pace
from ridebench.instance.catalogue import published_recipes
from ridebench.instance.disruptions import Setting
from ridebench.instance.instance import Instance
from ridebench.instance.manifest import (
    CleaningReport,
    EpisodePlan,
    FitReport,
    Provenance,
    scale_of,
)
from ridebench.instance.rules import DEFAULT_SETTING, check_size
from ridebench.instance.sampling import with_test_episodes
from ridebench.instance.storage import INSTANCE_FOLDER, write_instance
from ridebench.networks.network import Network, split_arcs
from ridebench.recipes.cleaned import check_cleaned, write_cleaned
from ridebench.recipes.inputs import Inputs, PathLike
from ridebench.recipes.map_trips import mapped_trips, trip_sources
from ridebench.recipes.recipe import Recipe, RecipeLike, as_stated, load_recipe
from ridebench.recipes.schedule import Schedule
from ridebench.recipes.settings import check_fit, check_waits, with_seats_for_all
from ridebench.sources.clean import CleanTrips
from ridebench.sources.clock import to_date
from ridebench.sources.in_memory import as_files

if TYPE_CHECKING:
    import geopandas as gpd
    import networkx as nx
    import pandas as pd


def build(
    recipe: RecipeLike,
    out: PathLike,
    *,
    trips: "PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]" = (),
    timed_trips: PathLike | None = None,
    zones: "PathLike | gpd.GeoDataFrame | None" = None,
    streets: "PathLike | nx.Graph | None" = None,
    stations: "PathLike | pd.DataFrame | None" = None,
    overrides: Mapping[str, Any] | None = None,
    cleaned: PathLike | None = None,
    overwrite: bool = False,
) -> Instance:
    """Build an instance from trip files, as a recipe describes it.

    The trips are cleaned and placed on a network, the models of demand, travel times and fares
    are fitted to them, and the test episodes are drawn and stored. Files that the recipe needs and
    that are not given are downloaded, if it names a data set. The same recipe, files and seed
    always give the same digest.

    Args:
        recipe: The name of a published recipe, such as "manhattan-zones-2018", the path of a
            TOML file, or a dictionary with the same keys.
        out: The folder to write the instance to. A build that fails leaves it as it was.
        trips: A trip file, a folder of them or a glob pattern, a DataFrame, or a list of these.
        timed_trips: A file, folder or pattern of other trips, of any date. They give the travel
            times, fares and party sizes, for `trips` that have none.
        zones: A file with the zones' polygons, such as GeoJSON, or a GeoDataFrame.
        streets: A file of the streets or a networkx graph, for a network of streets or a grid.
        stations: A file or DataFrame of charging stations, in place of the recipe's.
        overrides: Values that replace the recipe's, with dots for its tables, as in
            `{"sample": 0.001, "settings.default.seats": 4}`.
        cleaned: A Parquet file to write with every row of the trips: its time, nodes and
            measures, its `outcome`, which is "kept" or why it was dropped, and its `repairs`.
        overwrite: Whether to replace an instance that is already in `out`, and such a file.

    Returns:
        The new instance, as `ridebench.load(out)` would open it. Its `manifest` reports what
        became of every row under "cleaning", and how well the models do under "fit". Its
        "recipe" builds the instance again.

    Raises:
        InputError: If the recipe or an override is invalid, a file cannot be read or downloaded,
            cleaning leaves no trips, the trips do not cover an episode's hours, a setting cannot
            work on the instance, or `out` cannot be written. The message gives the remedy.
    """
    chosen = load_recipe(recipe, overrides or {})
    with INSTANCE_FOLDER.claimed(out, overwrite) as folder:
        check_size(chosen.requests or 0, chosen.vehicles, chosen.episodes)
        check_waits(chosen.settings)
        optional = _unasked_settings(recipe, chosen, overrides or {})
        given = {"trips": trips, "zones": zones, "streets": streets, "stations": stations}
        file = None if cleaned is None else check_cleaned(cleaned, folder, overwrite)
        with as_files(chosen.reading, **given) as files:
            inputs = Inputs(chosen, timed_trips=timed_trips, **files)
            _build(chosen, inputs, optional, out, overwrite, file)
    return Instance(folder)


def _build(
    chosen: Recipe,
    inputs: Inputs,
    optional: set[str],
    out: PathLike,
    overwrite: bool,
    cleaned: Path | None,
) -> None:
    stated = as_stated(chosen, inputs.plan)
    with mapped_trips(chosen, inputs) as (network, network_report, clean, days, timed):
        chosen = days.recipe
        seen = observe(clean, network, chosen.hours, days.is_training)
        seen = dataclasses.replace(seen, others=timed)
        log.info("Fitting to %s trips of %s", f"{seen.trips:,}", counted(seen.day_count, "day"))
        is_final = chosen.network.max_arc_s is None
        models = fit_models(network, seen, chosen.fit, chosen.sample, cache=is_final)
        tables = _episode_tables(chosen, network, models)
        real_requests = float(f"{math.fsum(tables['arrivals']['requests']):.6g}")
        plan = _plan(days, models, real_requests)
        settings = _settings_that_fit(chosen, plan, tables, optional)
        own = chosen.reading.keep
        if cleaned is not None:
            write_cleaned(clean, cleaned, network.size, own, chosen.day_start_s)
        elif own and plan.mode == "model":
            log.warning("reading.keep has no effect, as the mode 'model' stores no real trip.")
        if plan.mode != "model":
            stated_fares = chosen.fit.fare is not None
            tables |= real_day_tables(
                clean,
                models,
                chosen.demand_span,
                days.splits,
                plan,
                chosen.sample,
                stated_fares,
                own,
            )
    settings = {name: with_seats_for_all(name, one, tables) for name, one in settings.items()}
    if days.fits_on_test_days:
        tables |= uninformed(tables)
    provenance = Provenance(
        description=chosen.description,
        credit=chosen.credit,
        terms=chosen.terms,
        caveats=chosen.caveats,
        sources=trip_sources(clean) + inputs.sources,
        cleaning=_cleaning_report(chosen, clean),
        network=network_report,
        fit=_fit_report(days, network, seen, models, real_requests),
        recipe=stated | {"settings": {name: stated["settings"][name] for name in settings}},
    )
    tables = with_test_episodes(tables, plan, chosen.pinned)
    instance_id = f"{chosen.name}-v{chosen.version}"
    write_instance(out, instance_id, tables, plan, settings, provenance, overwrite)


def _unasked_settings(
    reference: RecipeLike, recipe: Recipe, overrides: Mapping[str, Any]
) -> set[str]:
    """The settings that came with a published recipe, whose network may have been changed."""
    asked = {DEFAULT_SETTING, *(key.split(".")[1] for key in overrides if "settings." in key)}
    is_published = isinstance(reference, str) and reference in published_recipes()
    return recipe.settings.keys() - asked if is_published else set()


def _settings_that_fit(
    recipe: Recipe, plan: EpisodePlan, tables: Mapping[str, Columns], optional: set[str]
) -> dict[str, Setting]:
    settings = dict(recipe.settings)
    for name, rules in recipe.settings.items():
        try:
            check_fit({name: rules}, plan, tables)
        except InputError as error:
            if name not in optional:
                raise
            log.warning("%s For now, it is left out.", error)
            del settings[name]
    return settings


def _episode_tables(recipe: Recipe, network: Network, models: Models) -> dict[str, Columns]:
    """The fitted tables in an episode's time, on the network as it is stored."""
    tables = dict(models.tables)
    for name in ("arrivals", "destinations"):
        tables[name] = recipe.demand_span.cut(tables[name])
    if recipe.network.max_arc_s is not None:
        split = split_arcs(tables["nodes"], tables["arcs"], recipe.network.max_arc_s)
        tables["nodes"], tables["arcs"] = split
    if network.stations is not None:
        tables["stations"] = network.stations
    if network.street_ids is not None and network.way_ids is not None:
        tables |= {"street_ids": network.street_ids, "street_ways": network.way_ids}
    return tables


def _plan(days: Schedule, models: Models, real_requests: float) -> EpisodePlan:
    recipe, episodes = days.recipe, days.recipe.episodes
    if recipe.splits and recipe.mode == "replay" and "episodes" not in recipe.model_fields_set:
        episodes = int((days.splits == "test").sum())
    scale = recipe.scale if recipe.requests is None else scale_of(recipe.requests, real_requests)
    if recipe.peak_rides is not None:
        scale = scale_of(recipe.peak_rides, peak_rides(models.tables, models.travel))
    if recipe.mode == "replay":
        scale = 1.0
    check_size(real_requests * scale, recipe.vehicles, episodes)
    if recipe.sample == 1 and real_requests * scale < recipe.fleet:
        log.warning(
            "An episode has only about %.1f requests for %d vehicles. Raise `scale`; or if the "
            "files are a sample of all trips, state its share, as in --set sample=0.001.",
            real_requests * scale,
            recipe.fleet,
        )
    return EpisodePlan(
        mode=recipe.mode,
        start_s=recipe.demand_span.start_s,
        horizon_s=recipe.horizon_s,
        scale=scale,
        requests=recipe.requests,
        seed=recipe.seed,
        test=episodes,
        vehicles=recipe.vehicles,
        fleet_start=recipe.fleet_start,
    )


def _cleaning_report(recipe: Recipe, trips: CleanTrips) -> CleaningReport:
    counts = {
        name: getattr(trips, name) for name in CleaningReport.model_fields if name != "preset"
    }
    return CleaningReport(preset=recipe.cleaning.preset, **counts)


def _fit_report(
    days: Schedule,
    network: Network,
    seen: Observations,
    models: Models,
    real_requests: float,
) -> FitReport:
    """What the models were fitted on, and how they do on held-out days."""
    recipe = days.recipe
    timed = select(seen.timed, seen.timed["seconds"] > 0)
    has_pace = row_count(timed) and network.geometry != "abstract"
    traffic = fit_traffic(network, seen, models)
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
        traffic_noise=traffic.estimate,
        traffic_notes=traffic.notes,
        hours=compare_by_hour(seen, models, recipe.sample),
        thin=[*thin_spots(network, seen, models, recipe.fit), *days.notes],
    )
