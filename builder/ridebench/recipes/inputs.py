"""The files that a build reads: the user's, or else downloaded ones."""

import os
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ridebench.common.columns import row_count
from ridebench.common.errors import InputError, log, require_file
from ridebench.common.output import file_sha256
from ridebench.common.tabular.read import plain_id
from ridebench.instance.manifest import SourceFile
from ridebench.networks.config import NetworkPlan
from ridebench.networks.extent import area_of_trips
from ridebench.networks.zone_files import official_city, read_zones
from ridebench.networks.zone_map import ZoneMap, nyc_crossings
from ridebench.recipes.recipe import Recipe
from ridebench.recipes.trip_places import trip_places
from ridebench.sources.download.fetch import fetch_trips, fetch_zones
from ridebench.sources.finding import find_trip_files
from ridebench.sources.read import read_trips

if TYPE_CHECKING:
    from ridebench.networks.street_files import Streets

PathLike = str | os.PathLike[str]
_STREET_MARGIN_M = 200


class Inputs:
    """A build's files. Each is read or fetched on first use, and noted in `sources`."""

    def __init__(
        self,
        recipe: Recipe,
        trips: PathLike | Sequence[PathLike],
        zones: PathLike | None,
        streets: PathLike | None,
        stations: PathLike | None,
        timed_trips: PathLike | None,
    ) -> None:
        self._recipe = recipe
        patterns = [trips] if isinstance(trips, str | os.PathLike) else trips
        self._trips = find_trip_files([os.fspath(p) for p in patterns]) if patterns else []
        if not isinstance(timed_trips, str | os.PathLike | None):
            raise InputError("timed_trips must be the path of a file or a folder, or a pattern.")
        self.timed_trips = [] if timed_trips is None else find_trip_files([os.fspath(timed_trips)])
        self._zones = _given(zones, "zone file")
        self._streets = _given(streets, "street file")
        self.stations = _given(stations, "station file")
        self.sources: list[SourceFile] = []
        self._lacks_zones = not (self._zones or recipe.download.dataset)
        self._plan = recipe.network
        if self._streets and self._lacks_zones and "kind" not in self._plan.model_fields_set:
            self._plan = self._plan.model_copy(update={"kind": "streets"})
        if self._streets and self._plan.kind not in ("streets", "grid"):
            log.warning("A network of the kind '%s' uses no street file.", recipe.network.kind)
            self._streets = None
        if not self._trips:
            if recipe.download.dataset is None:
                raise InputError(
                    "The recipe has no download.dataset to fetch trip files from. Give them with "
                    "--trips."
                )
            if recipe.sample != 1:
                raise InputError("Downloads hold all trips. Set sample=1, or give --trips.")

    @cached_property
    def trips(self) -> list[Path]:
        """The trip files."""
        recipe = self._recipe
        if self._trips:
            return self._trips
        (first, last), weekdays = recipe.dates, set(recipe.weekday_numbers)
        if recipe.day_start_s and last < date.max:
            last += timedelta(1)
            weekdays |= {(weekday + 1) % 7 for weekday in weekdays}
        return fetch_trips(recipe.download, (first, last), weekdays)

    @property
    def has_only_trips(self) -> bool:
        """Whether the area must come from the trips, for want of zones and streets."""
        return self._lacks_zones and not self._streets

    @cached_property
    def plan(self) -> NetworkPlan:
        """The recipe's network, or the one that stands in for zones where there are none."""
        plan = self._plan
        if self.has_only_trips and plan.kind in ("zones", "grid"):
            return plan.model_copy(update={"kind": "grid", "cell_m": self._trip_area[1]})
        return plan

    @cached_property
    def zones(self) -> ZoneMap:
        """The zones of the area. Given streets or trips need none: squares stand in."""
        recipe, path = self._recipe, self._zones
        if self.has_only_trips:
            return self._trip_area[0]
        if path is None and self._streets and (self._trips or not recipe.download.dataset):
            return ZoneMap.of_squares(self.streets.lon, self.streets.lat)
        path = path or fetch_zones(recipe.download)
        zones, layout = read_zones(path, recipe.zones, self._trip_zone_ids)
        _check_named_zones(recipe, set(map(plain_id, zones["zone"])), path)
        self.note("zones", path, len(zones), layout)
        crossings = [*nyc_crossings(zones), *recipe.zones.crossings]
        return ZoneMap(zones, recipe.area, crossings, city=official_city(layout))

    @property
    def uses_streets(self) -> bool:
        """A grid does without, unless they are given or it is downloading its trips anyway."""
        if self.plan.kind == "grid":
            return bool(self._streets) or not self._trips
        return self.plan.kind == "streets"

    @cached_property
    def streets(self) -> "Streets":
        """The given streets, or else those of the zones."""
        # osmnx takes a second to import, which builds on zones need not wait for.
        from ridebench.networks.street_files import read_streets
        from ridebench.sources.download.osm import fetch_streets

        path = self._streets or fetch_streets(
            self._recipe.download, self.zones.outline(_STREET_MARGIN_M)
        )
        streets, layout = read_streets(path)
        self.note("streets", path, len(streets.tail), layout)
        return streets

    def note(
        self,
        role: Literal["zones", "streets", "stations", "weights"],
        path: Path,
        rows: int,
        layout: str,
    ) -> None:
        """Record a file for the manifest."""
        self.sources.append(
            SourceFile(
                role=role, name=path.name, sha256=file_sha256(path), rows=rows, layout=layout
            )
        )

    def _trip_zone_ids(self) -> set[str]:
        trips = read_trips(self.trips[0], **dict(self._recipe.reading))
        return {str(zone) for zone in trips["pickup_zone"].dropna().unique()}

    @cached_property
    def _trip_area(self) -> tuple[ZoneMap, tuple[float, float]]:
        recipe, plan = self._recipe, self._recipe.network
        give_zones = (
            "the recipe has no download.dataset to fetch zones from. Give them with --zones."
        )
        if recipe.area or recipe.zones.crossings or isinstance(plan.stations, dict):
            raise InputError(f"The recipe names districts or zones, but {give_zones}")
        places = trip_places(self.trips, recipe.reading)
        if not row_count(places):
            raise InputError(
                f"{self.trips[0]} has no longitudes and latitudes to lay a grid over, and "
                f"{give_zones}"
            )
        return area_of_trips(places, plan.cell_m if "cell_m" in plan.model_fields_set else None)


def _check_named_zones(recipe: Recipe, known: set[str], path: Path) -> None:
    stations = recipe.network.stations
    named: dict[str, Sequence[int | str]] = {
        "zones.crossings": [zone for pair in recipe.zones.crossings for zone in pair],
        "network.stations": list(stations) if isinstance(stations, dict) else [],
    }
    for key, ids in named.items():
        for zone in sorted(set(map(plain_id, ids)) - known):
            raise InputError(f"{key} names the zone {zone}, which {path} lacks. Correct the id.")


def _given(path: PathLike | None, what: str) -> Path | None:
    if path is None:
        return None
    file = Path(path).expanduser()
    require_file(file, what)
    return file
