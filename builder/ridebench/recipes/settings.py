"""Completing and checking the settings that a recipe or a call of `create` states."""

import sys
from collections.abc import Mapping
from typing import Any

from ridebench.common.columns import Columns, row_count
from ridebench.common.errors import InputError, log, suggest
from ridebench.common.overrides import merged
from ridebench.instance.disruptions import Setting, check_disruptions
from ridebench.instance.manifest import EpisodePlan, check_settings
from ridebench.instance.rules import DEFAULT_SETTING, MAX_HEADCOUNT, Rules
from ridebench.instance.window import check_demand


def completed(stated: dict[str, Any], vehicles: int) -> dict[str, Any]:
    """The default setting and then the others, each with a fleet and the rules that it is like."""
    settings: dict[str, Any] = {}
    stated = stated if DEFAULT_SETTING in stated else {DEFAULT_SETTING: {}} | stated
    for name, rules in stated.items():
        if isinstance(rules, dict):
            own = {key: value for key, value in rules.items() if key != "like"}
            rules = merged({"vehicles": vehicles} | _rules_like(rules.get("like"), settings), own)
        settings[name] = rules
    return {DEFAULT_SETTING: settings[DEFAULT_SETTING]} | settings


def _rules_like(name: object, earlier: dict[str, Any]) -> dict[str, Any]:
    if name is None:
        return {}
    if not isinstance(name, str) or not isinstance(earlier.get(name), dict):
        raise ValueError(f"like = '{name}' names no earlier setting. {suggest(str(name), earlier)}")
    return earlier[name]


def check_waits(settings: Mapping[str, Rules]) -> None:
    """Refuse a setting in which a request's wait could run out before its first decision."""
    for name, rules in settings.items():
        wait_s = min(rules._waits_s)
        if rules.wait_from == "request" and wait_s < rules.epoch_s:
            limit = "max_wait_s" if wait_s == rules.max_wait_s else "a class's promise_s"
            raise InputError(
                f"In the setting '{name}', a request may wait {wait_s} s, but decisions are "
                f"{rules.epoch_s} s apart, so some requests could never be served. Lower epoch_s, "
                f"raise {limit}, or count the wait from the decision with "
                f"wait_from='decision' (--set settings.{name}.wait_from=decision)."
            )


def check_fit(
    settings: Mapping[str, Setting], plan: EpisodePlan, tables: Mapping[str, Columns]
) -> None:
    """Refuse settings that an instance with these tables cannot meet."""
    check_settings(settings, plan, {name: row_count(table) for name, table in tables.items()})
    sectors = tables["nodes"]["sector"].max() + 1
    for name, setting in settings.items():
        try:
            check_disruptions(setting.disruptions, plan.horizon_under(setting), sectors)
            if setting.window:
                check_demand(setting.window, tables["arrivals"])
        except InputError as error:
            raise InputError(f"settings.{name}.{error}") from None


def with_seats_for_all(name: str, rules: Setting, tables: Mapping[str, Columns]) -> Setting:
    """Rules that offer no party too large to seat, unless `seats` and `max_party` say so."""
    sizes = (tables[table]["passengers"] for table in ("parties", "real_trips") if table in tables)
    largest = min(max(int(each.max()) for each in sizes), rules.max_party or sys.maxsize)
    if "seats" not in rules.model_fields_set and largest > rules.seats:
        rules = rules.model_copy(update={"seats": min(largest, MAX_HEADCOUNT)})
    if "max_party" not in rules.model_fields_set and largest > rules.seats:
        log.info("The setting '%s' leaves out parties larger than its %d seats", name, rules.seats)
        rules = rules.model_copy(update={"max_party": rules.seats})
    return rules
