"""Summaries as a table of text."""

from ridebench.common.text_table import text_table
from ridebench.scoring.results import Summary, baseline_of
from ridebench.scoring.statistics import Estimate


def score_table(summaries: dict[str, Summary], bound: float | None = None) -> str:
    """One line a policy, with 95% intervals on share, reward and the paired difference."""
    baseline = baseline_of(list(summaries))
    compared = len(summaries) > 1
    has_days = any(summary.daily_reward != summary.reward for summary in summaries.values())
    header = ["policy", "share %", *[f"vs {baseline}"] * compared, "reward" + " a day" * has_days]
    uneven = len({summary.episodes for summary in summaries.values()}) > 1
    rows = [
        [
            *header,
            "served",
            "wait s",
            "empty km",
            *["to bound"] * (bound is not None),
            *["episodes"] * uneven,
        ]
    ]
    for policy, summary in summaries.items():
        rows.append(
            [
                f"{policy} ({summary.failed} failed)" if summary.failed else policy,
                with_interval(summary.share, ".2f", 100),
                *[with_interval(summary.difference, "+.2f", 100)] * compared,
                with_interval(summary.daily_reward, ",.0f"),
                *(
                    _mean(e, ",.0f")
                    for e in (summary.served, summary.mean_wait_s, summary.empty_km)
                ),
                *[gap(bound, summary.share)] * (bound is not None),
                *[str(summary.episodes)] * uneven,
            ]
        )
    with_intervals = any(summary.episodes > 1 for summary in summaries.values())
    note = "Means, +/- half the 95% interval." if with_intervals else "One episode: no intervals."
    if uneven:
        note += " The policies ran different episodes: compare only the paired differences."
    return f"{text_table(rows)}\n{note}"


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
