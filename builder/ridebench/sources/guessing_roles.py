"""Guessing which column of an unknown layout plays which role."""

from collections.abc import Iterator, Sequence

from ridebench.sources.clues import Clues, Shape
from ridebench.sources.layouts import ENDS

# A role's column, or the date and the time of day that make it up.
Candidate = tuple[Clues, ...]


def candidates(columns: Sequence[Clues]) -> dict[str, list[Candidate]]:
    """The likeliest columns for each role. Several mean that the clues do not tell them apart."""
    columns = [each for each in columns if "aside" not in each.ideas]
    found = _times(list(_moments(columns)))
    used = [part for times in found.values() for time in times for part in time]
    rest = [each for each in columns if each not in used and each.shape is not Shape.MOMENT]
    for end in ENDS:
        found |= _places([each for each in rest if each.end == end], end)
    return found | _measures([each for each in rest if not each.end])


def _moments(columns: Sequence[Clues]) -> Iterator[Candidate]:
    dates = [each for each in columns if each.shape is Shape.DATE]
    for each in columns:
        is_named = bool(each.ideas & {"time", *ENDS}) and not each.ideas & {"zone", "code"}
        if each.shape is Shape.MOMENT or (each.shape is Shape.EPOCH and is_named):
            yield (each,)
        elif each.shape is Shape.CLOCK and "duration" not in each.ideas:
            own = [date for date in dates if date.end == each.end] or dates
            if len(own) == 1:
                yield own[0], each


def _times(moments: list[Candidate]) -> dict[str, list[Candidate]]:
    requests = [time for time in moments if "request" in time[-1].ideas]
    pickups, dropoffs, others = (
        [time for time in moments if time[-1].end == end and time not in requests]
        for end in (*ENDS, None)
    )
    if not pickups and not others:
        return {"pickup_time": requests, "dropoff_time": []}
    return {"pickup_time": pickups or others, "dropoff_time": dropoffs, "request_time": requests}


def _places(columns: list[Clues], end: str) -> dict[str, list[Candidate]]:
    axes = {
        f"{end}_{axis}": _first_of(
            [each for each in columns if axis in each.ideas and _holds_degrees(each)]
        )
        for axis in ("lon", "lat")
    }
    labels = [
        each
        for each in columns
        if not each.ideas & {"lon", "lat", "time", "distance"}
        and each.shape not in (Shape.DATE, Shape.CLOCK)
    ]
    zones = [each for each in labels if "zone" in each.ideas]
    # Unlike addresses, zones come up again and again.
    repeating = [each for each in labels if len(set(each.cells)) <= len(each.cells) / 2]
    coded = [each for each in zones or repeating if "code" in each.ideas]
    return axes | {f"{end}_zone": _first_of(coded, zones, repeating)}


def _measures(columns: list[Clues]) -> dict[str, list[Candidate]]:
    measured = [each for each in columns if not each.ideas & {"code", "zone"}]

    def about(idea: str, shapes: tuple[Shape, ...] = (Shape.NUMBER,)) -> list[Clues]:
        return [each for each in measured if idea in each.ideas and each.shape in shapes]

    trip_times = [each for each in about("time") if each.words & {"trip", "travel", "ride"}]
    lengths = [each for each in about("distance") if not each.ideas & {"duration", "fare"}]
    return {
        "duration": _first_of(about("duration", (Shape.NUMBER, Shape.CLOCK)), trip_times),
        "distance": _first_of(lengths),
        "fare": _first_of(about("fare"), [each for each in about("amount") if each not in lengths]),
        "passengers": _first_of(
            [each for each in columns if "passengers" in each.ideas and _holds_counts(each)]
        ),
    }


def _first_of(*tiers: list[Clues]) -> list[Candidate]:
    return [(each,) for each in next(filter(None, tiers), [])]


def _holds_degrees(clues: Clues) -> bool:
    return _mostly_below(clues, 180)


def _holds_counts(clues: Clues) -> bool:
    return _mostly_below(clues, 9) and not clues.words & {"id", "rating"}


def _mostly_below(clues: Clues, most: int) -> bool:
    wholes = (cell.lstrip("-+").replace(",", ".").partition(".")[0] for cell in clues.cells)
    small = sum(whole.isdecimal() and float(whole) <= most for whole in wholes)
    return small > len(clues.cells) / 2
