"""How a file writes its numbers and dates, where files differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ridebench.common.errors import InputError
from ridebench.common.tabular.table import Column, Table

DateOrder = Literal["month-first", "day-first"]
DecimalMark = Literal["point", "comma"]
Offsets = Literal["convert", "ignore"]
Epoch = Literal["utc", "local"]

SAMPLE_ROWS = 5000
SAVE_LOCAL_TIMES = "Save it with local dates and times, such as 2018-03-14 08:15:00."
# A few mistyped cells do not outvote the rest; they are reported as unreadable.
_MAJORITY = 0.9


@dataclass(frozen=True)
class Notation:
    """What the user has said of a file's notation. None leaves it to the file's own values."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: str | None = "UTC"
    """The zone into which times with a UTC offset are converted. None refuses such times."""
    offsets: Offsets = "convert"
    epoch: Epoch | None = None
    """The clock of times that are counted from 1970. None refuses such times."""
    decimal_remedy: str = "Save the numbers without thousands separators."
    date_order_remedy: str = "Save the dates as year-month-day."
    epoch_remedy: str = SAVE_LOCAL_TIMES
    timezone_remedy: str = SAVE_LOCAL_TIMES


@dataclass(frozen=True)
class Question:
    """A choice between two ways to read text. Conditions are SQL on the text `cell`."""

    subject: str
    concerns: str
    """A quick condition that holds for every cell that bears on the choice."""
    proofs: tuple[str, str]
    """For each way, the condition that only this way can read the cell."""
    doubt: str
    """The condition that the two ways read the cell differently."""
    remedy: str


def settle(table: Table, columns: Sequence[Column], question: Question) -> int | None:
    """Which way the cells prove, or None if both give the same. Refuse if they leave it open."""
    cells = ", ".join(column.sql for column in columns)
    rows = f"SELECT [{cells}] AS cells FROM {table.source} WHERE NOT {table.misshapen}"
    first, second = question.proofs
    # The first rows nearly always settle it, which saves a pass over the file.
    for limit in (f"LIMIT {SAMPLE_ROWS}", ""):
        [(*votes, first_example, second_example, doubtful)] = table.workspace.rows(
            f"""SELECT count(*) FILTER ({first}), count(*) FILTER ({second}),
                min(cell) FILTER ({first}), min(cell) FILTER ({second}),
                min(cell) FILTER ({question.doubt})
            FROM (SELECT unnest(cells) AS cell FROM ({rows} {limit}))
            WHERE {question.concerns}"""
        )
        if max(votes) > _MAJORITY * sum(votes):
            return votes.index(max(votes))
    if any(votes):
        cause = f"it holds both '{first_example}' and '{second_example}'"
    elif doubtful is not None:
        cause = f"'{doubtful}' can be read both ways, and no other value settles it"
    else:
        return None
    raise InputError(f"{table.path}: cannot tell {question.subject}: {cause}. {question.remedy}")
