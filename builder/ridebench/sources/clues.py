"""What the name and the first values of a column say about it."""

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum

from ridebench.common.tabular.notation import SAMPLE_ROWS
from ridebench.common.tabular.table import Column, Table
from ridebench.common.tabular.times import EPOCH_PATTERN
from ridebench.common.tabular.typed import BLANKS

# Words for each idea in English, German, Dutch, French, Spanish, Portuguese and Italian. One that
# ends in * may also be part of a longer word.
_VOCABULARY = {
    "pickup": "pick* pu start* begin* from source orig* depart* von abfahrt* abhol* vertrek* van "
    "debut inici* inizio salida recogida partida partenza embarque",
    "dropoff": "drop* do end ended ending endtime finish* stop to dest* arriv* complet* ziel* nach "
    "ende* endzeit ankunft* eind* aankomst* naar fin fim final fine llegada chegada desembarque",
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
    "aside": "tip tips toll tolls tax surge per rate wait* idle extra* type currency timezone",
}


class Shape(Enum):
    """How most values of a column look. A value has the first shape whose pattern it matches."""

    MOMENT = r".*\d[-/. ]\w+[-/., ]+\d+[T, ]+\d\d?:\d\d.*|[A-Za-z]{3,} \d.* \d\d?:\d\d.*"
    DATE = r"\d{1,4}([-/.])\w+\1\d{1,4}"
    CLOCK = r"\d+:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"
    EPOCH = EPOCH_PATTERN
    NUMBER = r"(?:[A-Z]{0,2}[^\w\s] ?)?[-+]?\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?\D{0,4}"
    TEXT = r"(?s).*"


@dataclass(frozen=True)
class Clues:
    """One column that has values."""

    column: Column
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


def gather_clues(table: Table) -> list[Clues]:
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


def _clues(column: Column, cells: list[str]) -> Clues:
    letters = unicodedata.normalize("NFKD", column.name).encode("ascii", "ignore").decode()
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
