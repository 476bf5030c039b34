"""The cause of a failed episode, in words that tell nothing of its day.

A policy's own messages may quote hidden requests, so only these words are stored or ranked.
"""

import builtins
import re
from collections import Counter
from collections.abc import Iterable
from typing import Final

_WITHHELD: Final = (
    "Failed on a hidden day, as it {}. The message was shown when it was scored, and is not stored."
)
_CAUSES: Final = {
    "It took more than the time limit .* for a decision": "passed the time limit of a decision",
    "It took more than the time limit .* for an episode": "passed the time limit of an episode",
    "It took more than the time limit .* to reset": "passed the time limit of a reset",
    "It did not answer the message 'task'": "did not start in time",
    "It could not be loaded": "could not be loaded",
    "It uses .* of memory": "passed the memory limit",
    "It printed more than": "printed too much",
    "Its process ": "crashed",
    "Its reply |It replied ": "sent a malformed reply",
    "its worker died": "crashed its worker",
}
_OTHER: Final = "raised an error or made an infeasible decision"
_RAISED: Final = {
    f"{name}:": f"raised {name}"
    for name, kind in vars(builtins).items()
    if isinstance(kind, type) and issubclass(kind, BaseException)
}
_STORED: Final = {
    _WITHHELD.format(cause): cause for cause in (*_CAUSES.values(), *_RAISED.values(), _OTHER)
}
_PLACE: Final = re.compile(r" episode \d+(?:, at \d+ s)?: ")


def cause_of(failure: str) -> str:
    """What the policy did, such as "passed the memory limit"."""
    message = _PLACE.split(failure, maxsplit=1)[-1]
    known = (cause for start, cause in (_CAUSES | _RAISED).items() if re.match(start, message))
    return _STORED.get(failure) or next(known, _OTHER)


def commonest_cause(failures: Iterable[str]) -> str | None:
    """Of equally common ones, the first in the alphabet."""
    causes = Counter(sorted(map(cause_of, failures)))
    return max(causes, key=causes.__getitem__, default=None)


def withheld(failure: str) -> str:
    """What is stored in place of a hidden day's message."""
    return failure and _WITHHELD.format(cause_of(failure))
