"""The hours that an episode has, and what each real day is used for."""

import datetime
from typing import NamedTuple

import numpy as np

from ridebench.common.columns import Array
from ridebench.common.errors import InputError, log
from ridebench.fitting.demand import known_slots
from ridebench.fitting.fit import spread_over
from ridebench.recipes.recipe import Recipe, Splits
from ridebench.sources.clean import CleanTrips
from ridebench.sources.clock import clock_text
from ridebench.sources.coverage import is_covered, runs, stretches_text
from ridebench.sources.staging import SLOT_S

_EPISODE_KEYS = {"start", "minutes", "days", "demand_minutes"}


class Schedule(NamedTuple):
    """The arrays have a value for each covered day."""

    recipe: Recipe
    """With an episode that lies within the hours that the files cover."""
    splits: Array
    """The split whose episodes take the day's trips, or "" if none does."""
    is_training: Array
    """Whether the network and the models are fitted on the day."""
    notes: list[str]

    @property
    def fits_on_test_days(self) -> bool:
        """Whether there was no other day to fit on."""
        return bool((self.splits[self.is_training] == "test").any())


def schedule(recipe: Recipe, trips: CleanTrips) -> Schedule:
    """Plan for the days that the files cover."""
    cover = trips.cover
    recipe, notes = _within_known_hours(recipe, known_slots(cover, recipe.hours))
    splits, is_training = np.full(len(cover), "", object), np.ones(len(cover), bool)
    if recipe.mode != "model":
        needed = recipe.demand_span.slots()
        is_whole = np.asarray(is_covered(cover)[:, needed].all(axis=1))
        if not is_whole.any():
            raise InputError(
                "No day's trips cover a whole episode. Add files or widen `dates`, choose covered "
                "hours with `start` and `minutes`, or draw from the models with --set mode=model."
            )
        if recipe.splits is None:
            splits[is_whole] = _divided(int(is_whole.sum()))
            others = (splits == "") | (splits == "train")
        else:
            splits = _by_date(recipe.splits, np.array(list(trips.days)), is_whole, notes)
            splits, others = np.where(is_whole, splits, ""), splits == "train"
        if known_slots(cover[others], recipe.hours)[needed].all():
            is_training = others
        else:
            notes.append(
                "No day is left to fit on. The network, its times and the fare formula come from "
                "the test day, and policies are briefed with even demand."
            )
        lacking = [name for name in ("train", "validation") if name not in splits]
        if lacking and recipe.splits is None:
            notes.append(
                f"There are too few whole days, so none is left for {' or '.join(lacking)}."
            )
    for note in notes:
        log.warning("%s", note)
    return Schedule(recipe, splits, is_training, notes)


def _within_known_hours(recipe: Recipe, known: Array) -> tuple[Recipe, list[str]]:
    """Hours that no day covers have unknown demand, not none. An unstated episode avoids them."""
    unknown = recipe.demand_span.slots() & ~known
    if not unknown.any():
        return recipe, []
    cause = f"No day's trips cover {stretches_text(unknown)}"
    if recipe.model_fields_set & _EPISODE_KEYS or not known.any():
        after_midnight = (
            " After midnight, an episode takes the next date's trips, unless "
            "after_midnight='same-date'."
        )
        raise InputError(
            f"{cause}, when an episode has requests. Add files with those hours, or avoid them "
            f"with `start` and `minutes`.{after_midnight if recipe.day_start_s else ''}"
        )
    # The added slot keeps a stretch from passing midnight.
    longest = max(runs(np.append(known, False)), key=len)
    start_s, length_s = int(longest[0]) * SLOT_S, len(longest) * SLOT_S
    start = datetime.time.fromisoformat(clock_text(start_s))
    shorter = recipe.model_copy(update={"start": start, "minutes": length_s // 60})
    span = f"from {clock_text(start_s)} to {clock_text(start_s + length_s)}"
    return shorter, [f"{cause}, so an episode runs {span}."]


def _by_date(stated: Splits, dates: Array, is_whole: Array, notes: list[str]) -> Array:
    """Each day's split, or "" if it lies between them."""
    splits = np.full(len(dates), "", object)
    for name, (first, last) in stated.stated.items():
        is_within = (first <= dates) & (dates <= last)
        if not is_whole[is_within].any():
            raise InputError(
                f"splits.{name} is {first} to {last}, but the files cover no whole episode on a "
                f"chosen day then. They have {dates[0]} to {dates[-1]}. Correct the dates, or add "
                "files."
            )
        splits[is_within] = name
        if len(partial := dates[is_within & ~is_whole]):
            listed = ", ".join(map(str, partial))
            notes.append(f"No {name} episode is of {listed}, as the files cover only part.")
    return splits


def _divided(days: int) -> Array:
    """Each day's split: about 70, 10 and 20%. The first day goes to test, the second to train."""
    rank = np.argsort(np.argsort(spread_over(days)))
    test, validation = max(1, days // 5), max(1, days // 10) if days > 2 else 0
    return np.where(rank < test, "test", np.where(rank < test + validation, "validation", "train"))
