"""What a reader of the manifest should know of the files, beyond the counts."""

from collections.abc import Iterator, Mapping

from ridebench.common.progress import log
from ridebench.sources.layouts import Layout
from ridebench.sources.locating import Locator
from ridebench.sources.options import Reading

_REPAIRS = {
    "swapped_coordinates": "had longitude and latitude swapped, and were put right.",
    "placed_by_zone": "have no exact coordinates at one end or both, and were placed by zone.",
}
# Repairs that, if most trips need them, point to a wrong unit or column.
_SUSPECT = {
    "bad_distance": ("distance", "reading.distance_unit, cleaning.min_meters and max_meters"),
    "bad_duration": ("duration", "reading.duration_unit, cleaning.min_seconds and max_seconds"),
    "bad_speed": ("speed", "reading.distance_unit and reading.duration_unit"),
    "bad_fare": ("fare", "reading.decimal, cleaning.min_fare and max_fare"),
}


def layout_notes(layout: Layout, reading: Reading, locator: Locator) -> Iterator[str]:
    """What follows from a file's layout."""
    city = layout.city
    if layout.fare_step:
        yield f"Fares are coarse: those of {layout.name} are rounded to ${layout.fare_step:.2f}."
    if city.rounded_s:
        yield (
            f"Times are rounded to {city.rounded_s / 60:g} minutes. Each was moved by up to "
            f"{city.rounded_s / 120:g} minutes either way, by a hash of its row."
        )
    if city.has_centroids and locator.points_first:
        yield f"{city.name}'s coordinates are the centres of tracts and areas, not addresses."
    if not city.timezone:
        yield "No time zone is stated, so durations are not corrected for daylight saving."
    if reading.is_custom and reading.columns.fare:
        yield "Fares are in the files' own currency, so the preset's fare limits do not apply."
    if not reading.distance_unit and _are_apart(city.bounds, locator.bounds):
        yield (
            f"The files have {city.name}'s columns, and were read in its miles and dollars though "
            "the network is elsewhere. reading.columns describes another city's files."
        )


def repair_notes(repaired: Mapping[str, int], kept: int) -> Iterator[str]:
    """What follows from the repairs. Those that most trips needed are also logged."""
    for repair, words in _REPAIRS.items():
        if repaired[repair]:
            yield f"{repaired[repair]:,} of {kept:,} trips {words}"
    for repair, (measure, keys) in _SUSPECT.items():
        if repaired[repair] > kept / 2:
            note = f"{repaired[repair]:,} of {kept:,} trips have no plausible {measure}."
            log.warning("%s Check %s.", note, keys)
            yield note


def _are_apart(one: tuple[float, ...], other: tuple[float, ...]) -> bool:
    return any(one[axis] > other[axis + 2] or other[axis] > one[axis + 2] for axis in (0, 1))
