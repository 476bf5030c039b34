"""Summaries as a table of text."""

from ridebench.common.text_table import text_table
from ridebench.scoring.days import EXPLANATIONS
from ridebench.scoring.results import EpisodeResult, Summary, baseline_of, no_interval, summarise
from ridebench.scoring.statistics import Estimate


def score_table(episodes: list[EpisodeResult], bound: float | None = None) -> str:
    """One line a policy, with 95% intervals on share, reward and the paired difference."""
    summaries = summarise(episodes)
    rows = [_cells(policy, summary, bound) for policy, summary in summaries.items()]
    uneven = len({summary.episodes for summary in summaries.values()}) > 1
    has_days = any(summary.daily_reward != summary.reward for summary in summaries.values())
    is_shown = {"lead": len(summaries) > 1, "to bound": bound is not None, "episodes": uneven}
    titles = {
        "lead": f"vs {baseline_of(list(summaries))}",
        "reward": "reward a day" if has_days else "reward",
    }
    keys = [key for key in rows[0] if is_shown.get(key, True)]
    table = [[titles.get(key, key) for key in keys], *([row[key] for key in keys] for row in rows)]
    note = _interval_note(episodes, summaries)
    if uneven:
        note += " The policies ran different episodes: compare only the paired differences."
    return f"{text_table(table)}\n{note}"


def _interval_note(episodes: list[EpisodeResult], summaries: dict[str, Summary]) -> str:
    notes = []
    if any(summary.share.low is not None for summary in summaries.values()):
        days = len({row.real_day for row in episodes} - {None})
        over = f" over {days} distinct real days" if days else ""
        notes.append(f"Means, +/- half the 95% interval{over}.")
    if why := no_interval(episodes):
        notes.append(EXPLANATIONS[why])
    return " ".join(notes)


def _cells(policy: str, summary: Summary, bound: float | None) -> dict[str, str]:
    return {
        "policy": f"{policy} ({summary.failed} failed)" if summary.failed else policy,
        "share %": with_interval(summary.share, ".2f", 100),
        "lead": with_interval(summary.difference, "+.2f", 100),
        "reward": with_interval(summary.daily_reward, ",.0f"),
        "served": _mean(summary.served, ",.0f"),
        "wait s": _mean(summary.mean_wait_s, ",.0f"),
        "empty km": _mean(summary.empty_km, ",.0f"),
        "to bound": gap(bound, summary.share),
        "episodes": str(summary.episodes),
    }


def gap(bound: float | None, share: Estimate) -> str:
    """The points by which a share is below a bound."""
    return "-" if bound is None or share.mean is None else f"{100 * (bound - share.mean):.2f}"


def _mean(estimate: Estimate | None, style: str, unit: float = 1) -> str:
    if estimate is None or estimate.mean is None:
        return "-"
    return format(estimate.mean * unit, style)


def with_interval(estimate: Estimate | None, style: str, unit: float = 1) -> str:
    """A mean and half its interval, in a format and a unit."""
    text = _mean(estimate, style, unit)
    if estimate is None or estimate.low is None or estimate.high is None:
        return text
    return f"{text} +/- {(estimate.high - estimate.low) / 2 * unit:{style.lstrip('+')}}"
