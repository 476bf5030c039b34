"""What tables and figures call the measures, the keys of a sweep, their values, and policies."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from os.path import commonprefix
from typing import Any, Final, NamedTuple

from ridebench.common.overrides import value_text


class Measure(NamedTuple):
    """A measure's name for a reader, and the unit in which it is shown."""

    name: str
    unit: str
    factor: float = 1
    """Turns the stored value into that unit."""

    @property
    def label(self) -> str:
        """Of an axis."""
        return f"{self.name} ({self.unit})"


DIFFERENCE: Final = "difference"
LONGEST_NAME: Final = 80
"""Of a policy in a heading or a sentence."""
SHARE_NOTE: Final = "Share is the reward over the value of all requests."
DRAWN: Final = {
    "share": Measure("Share", "%", 100),
    DIFFERENCE: Measure("Difference", "points", 100),
    "reward": Measure("Reward", "$"),
    "daily_reward": Measure("Reward a day", "$"),
    "served": Measure("Served", "requests"),
    "service_rate": Measure("Service rate", "%", 100),
    "worst_sector_service": Measure("Worst sector's service", "%", 100),
    "mean_wait_s": Measure("Mean wait", "s"),
    "p90_wait_s": Measure("90th percentile wait", "s"),
    "mean_delay_s": Measure("Mean delay", "s"),
    "cancelled": Measure("Cancelled", "requests"),
    "late_pickups": Measure("Late pickups", "requests"),
    "late_s": Measure("Total lateness", "s"),
    "km": Measure("Distance", "km"),
    "empty_km": Measure("Empty distance", "km"),
    "occupancy": Measure("Occupancy", "parties on board"),
    "requests": Measure("Demand", "requests"),
    "offered": Measure("Value offered", "$"),
}
"""A sweep's measures, in order. `vehicles` is not among them, as it only repeats a rule."""

_NAMES = {"vehicles": "fleet size", "hires.vehicles": "hires", "fare_per_km": "fare"}
# By the last part of a key. The others end in _s or _m, or have no unit.
_UNITS = {
    "vehicles": "vehicles",
    "max_inbound": "vehicles",
    "scale": "share of the real demand",
    "seats": "passengers",
    "max_party": "passengers",
    "max_groups": "parties",
    "max_requests": "a trip",
    "max_detour": "share of the direct ride",
    "queue_depth": "jobs",
    "initial_charge": "share of a full battery",
    "margin": "share of the profit",
    "km_cost": "$ a km",
    "fare_per_km": "$ a km",
    "fare_base": "$",
    "recharge_cost": "$",
    "parking_cost": "$ an hour",
    "delay_cost": "$ a minute",
    "lateness_cost": "$ a minute",
}
_SHORTEST = 12
_SUFFIXES = ("_s", "_m")
_LIMITS = ("max_", "range_", "queue_depth", "plugs", "near_targets", "patience_s")


def _key_name(key: str) -> str:
    """Such as "Max wait" for `max_wait_s`."""
    name = key[:-2] if key.endswith(_SUFFIXES) else _NAMES.get(key, key)
    return name.replace("_", " ").replace(".", " ").capitalize()


def key_label(key: str) -> str:
    """The name with its unit, for an axis or a column."""
    unit = key[-1] if key.endswith(_SUFFIXES) else _UNITS.get(key.rpartition(".")[2])
    return f"{_key_name(key)} ({unit})" if unit else _key_name(key)


def value_label(key: str, value: Any) -> str:
    """A value of the key, without its unit."""
    if key == "disruptions":
        return "; ".join(map(disruption_text, value)) or "none"
    return "no limit" if value is None and key.startswith(_LIMITS) else value_text(value)


def disruption_text(stated: Mapping[str, Any]) -> str:
    """Such as "speed x0.7 in sectors 3 and 4 from 600 s until 900 s"."""
    parts = [listed([f"{key} x{stated[key]:g}" for key in ("speed", "demand") if key in stated])]
    if sectors := stated.get("sectors"):
        parts.append(f"in sector{'s' * (len(sectors) > 1)} {listed(list(map(str, sectors)))}")
    parts += [f"{key[:-2]} {stated[key]} s" for key in ("from_s", "until_s") if stated.get(key)]
    parts += [f"on {stated['chance']:.0%} of the days"] if stated.get("chance", 1) < 1 else []
    return " ".join(parts)


def rule_label(key: str, value: Any) -> str:
    """Such as "Max wait: 300 s"."""
    unit = f" {key[-1]}" if key.endswith(_SUFFIXES) and is_number(value) else ""
    return f"{_key_name(key)}: {value_label(key, value)}{unit}"


def is_number(value: object) -> bool:
    """True and false are not."""
    return type(value) in (int, float)


def listed(words: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def one_line(text: str) -> str:
    """The text without line breaks, and without what UTF-8 or XML cannot hold."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def slug(title: str) -> str:
    """The title as a file's name or a LaTeX label."""
    return "-".join(re.findall(r"[a-z0-9]+", title.lower()))


def elide(text: str, length: int) -> str:
    """Cut out the middle, since texts often differ only at their ends."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def shortened(labels: Iterable[str], length: int) -> dict[str, str]:
    """Users' labels on one line, each about `length` long at most. Those that differ still do."""
    lines = {label: one_line(label) for label in labels}
    short = _told_apart(list(dict.fromkeys(lines.values())), length)
    uses = Counter(short[line] for line in lines.values())
    return {
        label: short[line] + f" #{n}" * (uses[short[line]] > 1)
        for n, (label, line) in enumerate(lines.items(), 1)
    }


def _told_apart(texts: list[str], length: int) -> dict[str, str]:
    """Texts that would look alike are taken up again at the word in which they part."""
    short = {text: elide(text, length) for text in texts}
    for shown, uses in Counter(short.values()).items():
        if uses > 1 and length >= _SHORTEST:
            alike = [text for text in texts if short[text] == shown]
            shared, head = commonprefix(alike), shown[: length // 4]  # noqa: RUF071
            start = len(re.sub(rf"[^\s_/-]{{,{length // 4}}}$", "", shared, count=1))
            rests = _told_apart([text[start:] for text in alike], length - len(head) - 1)
            short |= {text: f"{head}…{rests[text[start:]]}" for text in alike}
    return short
