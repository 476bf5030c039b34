"""Summaries as a table of text."""

from ridebench.common.text_table import text_table
from ridebench.scoring.results import Summary, baseline_of
from ridebench.scoring.statistics import Estimate


def score_table(summaries: dict[str, Summary], bound: float | None = None) -> str:
    """One line a policy, with 95% intervals on share, reward and the paired difference."""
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
    with_intervals = any(summary.episodes > 1 for summary in summaries.values())
    note = "Means, +/- half the 95% interval." if with_intervals else "One episode: no intervals."
    if uneven:
        note += " The policies ran different episodes: compare only the paired differences."
    return f"{text_table(table)}\n{note}"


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
