"""How a task's policies spent their episodes, as far as logs show it and a page can hold it."""

from itertools import accumulate
from typing import NamedTuple

from ridebench.common.progress import track
from ridebench.instance.instance import Instance
from ridebench.reporting.clock import Clock
from ridebench.reporting.day import Day, mean_day
from ridebench.reporting.logs import Log, verified_logs
from ridebench.reporting.ranking import Leaderboard

# As many policies as there are colours that everyone can tell apart.
_MOST_POLICIES = 7
_MOST_REQUESTS = 75_000


class Operations(NamedTuple):
    """The best policies that have logs, on a task's first episodes."""

    instance: Instance
    clock: Clock
    episodes: int
    days: dict[str, Day]
    first_logs: dict[str, Log]


def operations(board: Leaderboard, instance: Instance) -> Operations | None:
    """Read, verify and average the logs of a task's leaderboard; None if it has none."""
    logged = [
        (standing.policy, entry, entry.events)
        for standing in board.standings
        for entry in standing.entries
        if entry.events
    ][:_MOST_POLICIES]
    if not logged:
        return None
    first = logged[0][1]
    task = instance.task(first.conditions.setting)
    count = max(1, sum(total <= _MOST_REQUESTS for total in accumulate(first.values("requests"))))
    episodes = [task.episode(first.conditions.split, number) for number in range(count)]
    clock = Clock(instance._manifest.episodes.start_s, instance.horizon_s)
    days, first_logs = {}, {}
    for policy, entry, path in track(logged, "Verifying"):
        logs = list(verified_logs(entry, path, task, episodes))
        days[policy] = mean_day(logs, clock.edges_s, instance._manifest.tables["nodes"].rows)
        first_logs[policy] = logs[0]
    return Operations(instance, clock, len(episodes), days, first_logs)
