"""What chance and disruptions make of an episode: its riders and its traffic.

This is a second reading of the rules, which shares only the random draws with `Task.episode`.
"""

from typing import Final

import numpy as np

from ridebench.common.columns import Array, Columns, concatenate, row_count, select
from ridebench.instance.disruptions import Disruption
from ridebench.instance.rules import draw_riders
from ridebench.instance.streams import Stream, exponential_function
from ridebench.instance.task import Task
from ridebench.instance.traffic import PERIOD_S, Traffic
from ridebench.instance.travel import HOUR_S, PERMILLE

_MOST_PERMILLE: Final = 100_000


def riders_of(task: Task, split: str, number: int, own: Columns) -> Columns:
    """The day's own requests after any lull, and those of a surge, with what is drawn for each."""
    labels, count = (task._plan.seed, split, number), row_count(own)
    own = own | draw_riders(task.rules, own["time_s"], *labels)
    if all(each.demand == 1 for each in task.disruptions):
        return own
    sectors = task.instance._tables["nodes"]["sector"][own["origin"]]
    kept = _scaled(task, _striking(task, split, number), "demand", own["time_s"], sectors)
    stays = Stream(*labels, "lull").uniform(count) < kept
    if "booked_s" in own:
        stays |= own["booked_s"] < own["time_s"]
    if (surge := task._surge_requests(split, number, count)) is None:
        return select(own, stays)
    surge |= draw_riders(task.rules, surge["time_s"], *labels, "surge")
    if "booked_s" in surge:
        surge["booked_s"] = surge["time_s"]
    both = concatenate([select(own, stays), surge])
    return select(both, np.lexsort((both["request"], both["time_s"])))


def traffic_of(task: Task, split: str, number: int) -> Traffic | None:
    """The factors on the speed, unless every drive takes its planned time."""
    noise, horizon_s = task.rules.traffic_noise, task.instance.horizon_s
    if not noise and all(each.speed == 1 for each in task.disruptions):
        return None
    struck = _striking(task, split, number)
    spans_s = [(each.from_s, each.until_s or horizon_s) for each in struck if each.speed != 1]
    periods = -(-(horizon_s + HOUR_S) // PERIOD_S) if noise else 1
    scores = task.instance._traffic_model.scores(periods, task._plan.seed, split, number)
    starts_s = np.unique(np.append(PERIOD_S * np.arange(periods), spans_s)).astype(np.int64)
    factors = exponential_function(noise * scores + 0.44 * noise * noise)
    factors = factors[np.minimum(starts_s // PERIOD_S, periods - 1)]
    factors *= _scaled(task, struck, "speed", starts_s[:, None], np.arange(factors.shape[1]))
    permille = np.minimum(np.rint(PERMILLE * factors), _MOST_PERMILLE)
    return Traffic(starts_s, permille.astype(np.int64))


def _striking(task: Task, split: str, number: int) -> list[Disruption]:
    draws = Stream(task._plan.seed, split, number, "disruptions").uniform(len(task.disruptions))
    return [each for row, each in enumerate(task.disruptions) if draws[row] < each.chance]


def _scaled(task: Task, struck: list[Disruption], key: str, time_s: Array, sectors: Array) -> Array:
    """The product of the disruptions' factors that hold at these times and in these sectors."""
    product = np.ones(1)
    for each in struck:
        holds = (each.from_s <= time_s) & (time_s < (each.until_s or task.instance.horizon_s))
        if each.sectors is not None:
            holds = holds & np.isin(sectors, each.sectors)
        product = product * np.where(holds, getattr(each, key), 1)
    return product
