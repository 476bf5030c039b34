"""Explaining why cleaning left no trip."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.sources.period import Period, to_date
from ridebench.sources.verdicts import Verdict

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MOST_SPANS_LISTED = 4
_OTHER_FILES = "Give other files."
_REPAIR = "or repair such trips with --set cleaning.preset=plausible."


def _widen(unit: str) -> str:
    return f"Widen cleaning.min_{unit} and cleaning.max_{unit} with --set, {_REPAIR}"


_EXPLANATIONS = {
    Verdict.MALFORMED: f"are malformed. {_OTHER_FILES}",
    Verdict.NO_TIME: f"have no pickup time. {_OTHER_FILES}",
    Verdict.OTHER_HOUR: "start at other hours of the day. Widen the recipe's hours.",
    Verdict.UNLOCATED: f"lack a known zone or valid coordinates at one end. {_OTHER_FILES}",
    Verdict.OUTSIDE_AREA: (
        "start or end outside the area. Check that the zones or streets are those of the trips' "
        "city, or choose another area with --set area=..."
    ),
    Verdict.SAME_NODE: "start and end at the same node. Choose a wider area with --set area=...",
    Verdict.REFUND: f"are refunds. {_OTHER_FILES}",
    Verdict.TOO_MANY_PASSENGERS: (
        "have too many passengers. Raise the limit with --set cleaning.max_passengers=..."
    ),
    Verdict.NO_PASSENGERS: f"have no passengers. Give other files, {_REPAIR}",
    Verdict.BAD_DISTANCE: f"have no distance within the limits. {_widen('meters')}",
    Verdict.BAD_DURATION: f"have no duration within the limits. {_widen('seconds')}",
    Verdict.BAD_FARE: f"have no fare within the limits. {_widen('fare')}",
    Verdict.TOP_FARE: "have the highest fares. Keep them with --set cleaning.top_fare_share=0.",
    Verdict.BAD_SPEED: f"have a speed outside the limits. {_widen('kmh')}",
}


class NothingLeftError(InputError):
    """Cleaning dropped every row."""

    def __init__(self, files: Sequence[Path], dropped: Mapping[Verdict, int], period: Period):
        super().__init__(_why(files, dropped, period))
        self.dropped = {verdict.name.lower(): count for verdict, count in dropped.items()}


def _why(files: Sequence[Path], dropped: Mapping[Verdict, int], period: Period) -> str:
    """Name the filter that removed the last trips, and the nearest choice that would keep some."""
    source = str(files[0]) if len(files) == 1 else f"{files[0]} and {len(files) - 1} more"
    if not any(dropped.values()):
        return f"No trips are in {source}: there are no rows below the header. {_OTHER_FILES}"
    last = max(verdict for verdict, count in dropped.items() if count)
    explanation = _EXPLANATIONS.get(last) or _explain_days(last, period)
    return (
        f"No trips are left in {source}: the last {dropped[last]:,} of {sum(dropped.values()):,} "
        f"rows ({last.name.lower()}) {explanation}"
    )


def _explain_days(verdict: Verdict, period: Period) -> str:
    first, last = period.dates
    days = [day for day in period.covered if period.verdict(day) > Verdict.OUTSIDE_DATES]
    if verdict is Verdict.OTHER_WEEKDAY and days:
        held = [_WEEKDAYS[number] for number in sorted({to_date(day).weekday() for day in days})]
        return (
            f"are on other weekdays. From {first} to {last} the files hold only "
            f"{', '.join(held)}. Choose these with --set weekdays={','.join(held).lower()}."
        )
    cause = "are outside" if verdict is Verdict.OUTSIDE_DATES else "are only stray rows within"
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
