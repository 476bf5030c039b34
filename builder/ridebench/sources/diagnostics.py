"""Saying what cleaning did, and why few or no trips are left."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ridebench.common.errors import InputError, log
from ridebench.sources.clock import WEEKDAYS, to_date
from ridebench.sources.config import Reading
from ridebench.sources.coverage import Period
from ridebench.sources.filters import DropReason
from ridebench.sources.layouts import Layout
from ridebench.sources.locate import Locator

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

_MOST_SPANS_LISTED = 4
_OTHER_FILES = "Give other files."
_REPAIR = "or repair such trips with --set cleaning.preset=plausible."


def layout_notes(layout: Layout, reading: Reading, locator: Locator) -> Iterator[str]:
    """What follows from a file's layout."""
    city = layout.city
    if layout.fare_step:
        yield f"Fares are coarse: those of {layout.name} are rounded to ${layout.fare_step:.2f}."
    side = {"nearest": "around", "down": "after", "up": "before"}[city.rounding]
    if city.rounded_s and reading.columns.count:
        period = "minute" if city.rounded_s == 60 else f"{city.rounded_s / 60:g} minutes"
        yield (
            f"Each row counts several trips. They were spread over the {period} {side} its time, "
            "by a hash of the row."
        )
    elif city.rounded_s and city.rounding != "nearest":
        yield (
            f"Times are rounded {city.rounding} to {city.rounded_s / 60:g} minutes. Trips were "
            f"spread over the step {side} their time, by a hash of the row."
        )
    elif city.rounded_s:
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
            # Without the counts, which change when trips move to nodes, it is given only once.
            log.warning("Most trips have no plausible %s. Check %s.", measure, keys)
            yield f"{repaired[repair]:,} of {kept:,} trips have no plausible {measure}."


def _are_apart(one: tuple[float, ...], other: tuple[float, ...]) -> bool:
    return any(one[axis] > other[axis + 2] or other[axis] > one[axis + 2] for axis in (0, 1))


def _widen(unit: str) -> str:
    return f"Widen cleaning.min_{unit} and cleaning.max_{unit} with --set, {_REPAIR}"


_EXPLANATIONS = {
    DropReason.MALFORMED: f"are malformed. {_OTHER_FILES}",
    DropReason.NO_TIME: f"have no pickup time. {_OTHER_FILES}",
    DropReason.OTHER_HOUR: "start at other hours of the day. Widen the recipe's hours.",
    DropReason.REPEAT: f"repeat other rows. {_OTHER_FILES}",
    DropReason.UNLOCATED: f"lack a known zone or valid coordinates at one end. {_OTHER_FILES}",
    DropReason.OUTSIDE_AREA: (
        "start or end outside the area. Check that the zones or streets are those of the trips' "
        "city, or choose another area with --set area=..."
    ),
    DropReason.SAME_NODE: "start and end at the same node. Choose a wider area with --set area=...",
    DropReason.REFUND: f"are refunds. {_OTHER_FILES}",
    DropReason.TOO_MANY_PASSENGERS: (
        "have too many passengers. Raise the limit with --set cleaning.max_passengers=..."
    ),
    DropReason.NO_PASSENGERS: f"have no passengers. Give other files, {_REPAIR}",
    DropReason.BAD_DISTANCE: f"have no distance within the limits. {_widen('meters')}",
    DropReason.BAD_DURATION: f"have no duration within the limits. {_widen('seconds')}",
    DropReason.BAD_FARE: f"have no fare within the limits. {_widen('fare')}",
    DropReason.TOP_FARE: "have the highest fares. Keep them with --set cleaning.top_fare_share=0.",
    DropReason.BAD_SPEED: f"have a speed outside the limits. {_widen('kmh')}",
}


class NothingLeftError(InputError):
    """Cleaning dropped every row."""

    def __init__(self, files: Sequence[Path], dropped: Mapping[DropReason, int], period: Period):
        super().__init__(_why(files, dropped, period))
        self.dropped = {reason.name.lower(): count for reason, count in dropped.items()}


def _why(files: Sequence[Path], dropped: Mapping[DropReason, int], period: Period) -> str:
    """Name the filter that removed the last trips, and the nearest choice that would keep some."""
    source = str(files[0]) if len(files) == 1 else f"{files[0]} and {len(files) - 1} more"
    if not any(dropped.values()):
        return f"No trips are in {source}: there are no rows below the header. {_OTHER_FILES}"
    last = max(reason for reason, count in dropped.items() if count)
    explanation = _EXPLANATIONS.get(last) or _explain_days(last, period)
    return (
        f"No trips are left in {source}: the last {dropped[last]:,} of {sum(dropped.values()):,} "
        f"rows ({last.name.lower()}) {explanation}"
    )


def _explain_days(reason: DropReason, period: Period) -> str:
    first, last = period.dates
    days = [day for day in period.covered if period.reason(day) > DropReason.OUTSIDE_DATES]
    if reason is DropReason.OTHER_WEEKDAY and days:
        held = [WEEKDAYS[n].title() for n in sorted({to_date(day).weekday() for day in days})]
        return (
            f"are on other weekdays. From {first} to {last} the files hold only "
            f"{', '.join(held)}. Choose these with --set weekdays={','.join(held).lower()}."
        )
    cause = "are outside" if reason is DropReason.OUTSIDE_DATES else "are only stray rows within"
    start, end = to_date(min(period.covered)), to_date(max(period.covered))
    return (
        f"{cause} the dates {first} to {last}. The files cover {_spans(period.covered)}. "
        f"Choose these with --set dates={start},{end}."
    )


def _spans(days: set[int]) -> str:
    starts = sorted(day for day in days if day - 1 not in days)
    ends = sorted(day for day in days if day + 1 not in days)
    if len(starts) > _MOST_SPANS_LISTED:
        return f"{len(days):,} days from {to_date(starts[0])} to {to_date(ends[-1])}"
    return ", ".join(
        str(to_date(start)) if start == end else f"{to_date(start)} to {to_date(end)}"
        for start, end in zip(starts, ends, strict=True)
    )
