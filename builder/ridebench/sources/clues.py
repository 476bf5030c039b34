"""Finding the columns that could play each role, by their names and the look of their values."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

from ridebench.common.tabular.parse import BLANKS, EPOCH_PATTERN, SAMPLE_ROWS
from ridebench.common.tabular.read import FileColumn, FileTable
from ridebench.common.tabular.shapes import SHAPE_PATTERN
from ridebench.sources.layouts import ENDS
from ridebench.sources.read import DAYS_AND_CLOCK, LAT_LON

# Words for each idea in English, German, Dutch, French, Spanish, Portuguese and Italian. One that
# ends in * may also be part of a longer word.
_VOCABULARY = {
    "pickup": "pick* pu o start* begin* from source src orig* depart* von abfahrt* abhol* vertrek* "
    "van debut inici* inizio salida recogida partida partenza embarque",
    "dropoff": "drop* do d end ended ending endtime finish* stop to dest* dst arriv* complet* "
    "ziel* nach ende* endzeit ankunft* eind* aankomst* naar fin fim final fine llegada chegada "
    "desembarque",
    "request": "request* order* book* created bestell* commande solicit* pedido richiesta",
    "time": "time* date* at epoch ts zeit* datum tijd* heure fecha hora data ora",
    "lon": "lon lng long longitud* x langengrad* laengengrad*",
    "lat": "lat latitud* y breite*",
    "zone": "zon* area* district* region* location* neighbo* tract* ward postcode* zip* taz plz "
    "bezirk* stadtteil* gebiet* wijk* quartier* secteur* barrio* distrito* bairro* freguesia*",
    "code": "id code nr no number nummer num codigo",
    "distance": "dist distan* length km kms kilomet* mi mile miles mileage meters metres strecke* "
    "entfernung* afstand*",
    "duration": "duration* seconds secs minutes mins elapsed dauer* fahrzeit* duur* duree duracion "
    "duracao durata",
    "fare": "fare* price* preis* prijs* prix precio preco prezzo tarif*",
    "amount": "amount cost total betrag* montant importe valor importo",
    "passengers": "passenger* pax riders party persons people fahrgast* fahrgaest* personen* "
    "passag* pasajer* passegger*",
    "aside": "tip tips gratuit* toll tolls tax surge surcharg* per rate wait* "
    "idle extra* type currency timezone",
}
# A count of trips is named by these words alone, and by at least one of the first.
_COUNTED = {"trips", "rides", "journeys", "orders", "requests", "pickups", "count", "cnt", "anzahl"}
_COUNTED |= {"fahrten", "ritten", "courses", "viajes", "viagens", "corse", "volume", "demand"}
_COUNTING = {"trip", "ride", "order", "request", "total", "sum", "n", "num", "no", "number", "of"}
_LARGEST_PARTY = 60
_POINT = r"""(?is)[^(\[]*(?<!multi)point\b.*|\[[^\[]*|.*"point".*|""" + LAT_LON


class Shape(Enum):
    """How most values of a column look. A value has the first shape whose pattern it matches."""

    GEOMETRY = f"{SHAPE_PATTERN}.*|{LAT_LON}"
    SPAN = DAYS_AND_CLOCK
    MOMENT = r".*\d[-/. ]\w+[-/., ]+\d+[T, ]+\d\d?:\d\d.*|[A-Za-z]{3,} \d.* \d\d?:\d\d.*"
    DATE = r"\d{1,4}([-/.])\w+\1\d{1,4}"
    CLOCK = r"\d+:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"
    EPOCH = EPOCH_PATTERN
    NUMBER = r"(?:[A-Z]{0,2}[^\w\s] ?)?[-+]?\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?\D{0,4}"
    TEXT = r"(?s).*"


@dataclass(frozen=True)
class Clues:
    """One column that has values."""

    column: FileColumn
    words: frozenset[str]
    """Of its name, in lower case and without accents."""
    ideas: frozenset[str]
    shape: Shape
    cells: list[str]
    """Its first values."""

    @property
    def end(self) -> str | None:
        """The end of the trip that the name speaks of, if just one."""
        ends = self.ideas & {"pickup", "dropoff"}
        return next(iter(ends)) if len(ends) == 1 else None


def gather_clues(table: FileTable) -> list[Clues]:
    """Clues to each named column that is not blank throughout the first rows."""
    columns = [column for column in table.columns if re.search(r"[^\W_]", column.name)]
    texts = [f"trim({column.sql}::VARCHAR)" for column in columns]
    cells = ", ".join(f"CASE WHEN lower({text}) NOT IN {BLANKS} THEN {text} END" for text in texts)
    rows = table.workspace.rows(
        f"SELECT {cells or 1} FROM {table.source} WHERE NOT {table.misshapen} LIMIT {SAMPLE_ROWS}"
    )
    return [
        _clues(column, filled)
        for number, column in enumerate(columns)
        if (filled := [row[number] for row in rows if row[number]])
    ]


def _clues(column: FileColumn, cells: list[str]) -> Clues:
    letters = unicodedata.normalize("NFKD", column.name).encode("ascii", "ignore").decode()
    # Papers write an origin's latitude as `olat`, and a drop-off's as `dlat`.
    letters = re.sub(r"(?i)^(o|d|pu|do)(?=(lat|lon|lng|x|y|time)$)", r"\1 ", letters)
    # Run together, FAREAMOUNT would speak of an area.
    letters = re.sub(r"(?i)fare|amount", r" \g<0> ", letters)
    words = frozenset(map(str.lower, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", letters)))
    ideas = frozenset(idea for idea, stems in _VOCABULARY.items() if _mentions(words, stems))
    shape = next(
        shape
        for shape in Shape
        if sum(bool(re.fullmatch(shape.value, cell)) for cell in cells) > len(cells) / 2
    )
    return Clues(column, words, ideas, shape, cells)


def _mentions(words: frozenset[str], stems: str) -> bool:
    return any(
        stem[:-1] in word if stem.endswith("*") else stem == word
        for stem in stems.split()
        for word in words
    )


# A role's column, or the date and the time of day that make it up.
Candidate = tuple[Clues, ...]


def candidates(columns: Sequence[Clues]) -> dict[str, list[Candidate]]:
    """The likeliest columns for each role. Several mean that the clues do not tell them apart."""
    columns = [each for each in columns if "aside" not in each.ideas]
    found = _times(list(_moments(columns)))
    used = [part for times in found.values() for time in times for part in time]
    rest = [each for each in columns if each not in used and each.shape is not Shape.MOMENT]
    counts = [each for each in rest if _counts_trips(each)]
    rest = [each for each in rest if each not in counts]
    found |= _coordinates(rest)
    for end in ENDS:
        has_point = any(found.get(role) for role in point_roles(end))
        found[f"{end}_zone"] = _zones([each for each in rest if each.end == end], has_point)
    return found | _measures([each for each in rest if not each.end]) | {"count": _first_of(counts)}


def point_roles(end: str) -> tuple[str, ...]:
    """The roles of which any one gives an end's coordinates."""
    return f"{end}_lon", f"{end}_point", "route"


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


def _coordinates(columns: list[Clues]) -> dict[str, list[Candidate]]:
    """Columns of degrees, or failing those points, or failing those a line."""
    shapes = [each for each in columns if each.shape is Shape.GEOMETRY]
    points = [each for each in shapes if re.fullmatch(_POINT, each.cells[0])]
    found = {}
    for end in ENDS:
        degrees = [each for each in columns if each.end == end and _mostly_below(each, 180)]
        for axis in ("lon", "lat"):
            found[f"{end}_{axis}"] = _first_of([each for each in degrees if axis in each.ideas])
        if not found[f"{end}_lon"]:
            found[f"{end}_point"] = _first_of([each for each in points if each.end == end])
    open_ends = [end for end in ENDS if not any(map(found.get, point_roles(end)))]
    if len(open_ends) == 1:
        # A GeoDataFrame's own column is named for neither end.
        unnamed = [each for each in points if each.column.crs and not each.end]
        found[f"{open_ends[0]}_point"] = _first_of(unnamed)
    if any(found.values()):
        return found
    return {"route": _first_of([each for each in shapes if each not in points])}


def _zones(columns: list[Clues], has_point: bool) -> list[Candidate]:
    labels = [
        each
        for each in columns
        if not each.ideas & {"lon", "lat", "time", "distance"}
        and each.shape not in (Shape.DATE, Shape.CLOCK, Shape.SPAN, Shape.GEOMETRY)
    ]
    zones = [each for each in labels if "zone" in each.ideas]
    # Zones come up again and again. Beside coordinates, so weak a clue is not worth following.
    repeating = [x for x in labels if len(set(x.cells)) <= len(x.cells) / 2 and not has_point]
    coded = [each for each in zones or repeating if "code" in each.ideas]
    return _first_of(coded, zones, repeating)


def _measures(columns: list[Clues]) -> dict[str, list[Candidate]]:
    measured = [each for each in columns if not each.ideas & {"code", "zone"}]

    def about(idea: str, shapes: tuple[Shape, ...] = (Shape.NUMBER,)) -> list[Clues]:
        return [each for each in measured if idea in each.ideas and each.shape in shapes]

    trip_times = [each for each in about("time") if each.words & {"trip", "travel", "ride"}]
    lengths = [each for each in about("distance") if not each.ideas & {"duration", "fare"}]
    parties = [each for each in columns if "passengers" in each.ideas and _holds_parties(each)]
    others = ("distance", "duration", "time", "passengers")
    amounts = [each for each in about("amount") if each.ideas.isdisjoint(others)]
    durations = about("duration", (Shape.NUMBER, Shape.CLOCK, Shape.SPAN))
    spans = [each for each in measured if each.shape is Shape.SPAN]
    return {
        "duration": _first_of(durations, trip_times + spans),
        "distance": _first_of(lengths),
        "fare": _first_of(about("fare"), amounts),
        "passengers": _first_of(parties),
    }


def _first_of(*tiers: list[Clues]) -> list[Candidate]:
    return [(each,) for each in next(filter(None, tiers), [])]


def _counts_trips(clues: Clues) -> bool:
    is_named = bool(clues.words & _COUNTED) and clues.words <= _COUNTED | _COUNTING
    return is_named and clues.shape is Shape.NUMBER


def could_count(clues: Clues) -> bool:
    """Whether a column holds whole numbers that vary and recur, and is not named as an id."""
    wholes = sum(bool(re.fullmatch(r"\d+([.,]0+)?", cell)) for cell in clues.cells)
    is_id = "id" in clues.words or len(set(clues.cells)) == len(clues.cells)
    # The largest counts may have a mark between their thousands.
    return wholes >= 0.9 * len(clues.cells) and len(set(clues.cells)) > 1 and not is_id


def _holds_parties(clues: Clues) -> bool:
    is_other = clues.words & {"id", "rating", "age", "amount", "cost"} or "fare" in clues.ideas
    return _mostly_below(clues, _LARGEST_PARTY) and not is_other


def _mostly_below(clues: Clues, most: int) -> bool:
    wholes = (cell.lstrip("-+").replace(",", ".").partition(".")[0] for cell in clues.cells)
    small = sum(whole.isdecimal() and float(whole) <= most for whole in wholes)
    return small > len(clues.cells) / 2
