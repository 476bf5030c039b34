"""What users are told: errors, counts in words, and progress on stderr."""

import difflib
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

_MOST_CHOICES_LISTED = 20
log = logging.getLogger("ridebench")
_Item = TypeVar("_Item")


class InputError(ValueError):
    """A file, name or argument cannot be used. The message gives the cause and the remedy."""


class PolicyError(RuntimeError):
    """A policy raised an exception or made an infeasible decision."""


class VerificationError(RuntimeError):
    """The verifier rejected an episode that the engine produced."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """Name the valid choice nearest to `name`, and list them all when they are few."""
    by_folded = {choice.casefold(): choice for choice in choices}
    few = len(by_folded) <= _MOST_CHOICES_LISTED
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5 if few else 0)
    sentences = [f"Did you mean '{by_folded[match]}'?" for match in nearest]
    if few and by_folded:
        sentences.append(f"Choices: {', '.join(by_folded.values())}.")
    return " ".join(sentences)


def require_within(name: str, value: float, least: float, most: float) -> None:
    """Refuse an argument outside its limits. NaN is outside any."""
    if not least <= value <= most:
        raise InputError(f"{name} is {value}; give a value from {least:,} to {most:,}.")


def require_file(path: Path, what: str) -> None:
    """Refuse a path that is no file, and name the nearest one beside it."""
    if not path.is_file():
        nearby = [str(file) for file in sorted(path.parent.glob("[!.]*")) if file.is_file()]
        hint = suggest(str(path), nearby) or "Check the path."
        raise InputError(f"There is no {what} {path}. {hint}")


def counted(count: int, noun: str) -> str:
    """Such as "1 day" or "1,200 days"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Another's text as one line, with nothing in it that a terminal would obey."""
    return "".join(char if char.isprintable() else "?" for char in " ".join(text.split()))


def track(
    items: Iterable[_Item], label: str, total: int | None = None, done: int = 0
) -> Iterable[_Item]:
    """Show a bar while `items` are consumed, if stderr is a terminal."""
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, initial=done, disable=None, leave=False, delay=0.5)
