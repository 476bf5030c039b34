"""Playing a task's first test episode in a simulator."""

import ridebench
from support.policies import Scripted


def played(task, policy=None, until_s=None):
    """The simulator at the first decision from `until_s` on, or at the end."""
    simulator = ridebench.Simulator(task)
    policy = Scripted(policy or {}) if not isinstance(policy, ridebench.Policy) else policy
    state = simulator.reset("test", 0)
    policy.reset(simulator.briefing)
    while state is not None and (until_s is None or state.time_s < until_s):
        state = simulator.step(policy.decide(state))
    return simulator


def verified(task, policy):
    """The log as (time_s, kind, node) without accepts and departs, and the episode's measures."""
    policy = Scripted(policy) if isinstance(policy, dict) else policy
    run = ridebench.evaluate(task, policy, episodes=1)
    events = run.events.query("kind not in ('accept', 'depart')")
    rows = events[["time_s", "kind", "node"]].itertuples(index=False, name=None)
    return list(rows), run.episodes.iloc[0]
