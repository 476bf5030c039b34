"""The bounds of a tiny task, and rewards that they must not be below."""

import ridebench
from ridebench import Kind


def bounds(task, time_limit=10):
    """Those of the first test episode, by name. None of them may be below `hindsight`."""
    found = ridebench.bound(task, episodes=1, time_limit=time_limit)
    by_name = {name: values[0] for name, values in found.bounds.items()}
    assert min(by_name.values()) >= found.hindsight[0] - 1e-6
    return by_name


def drawn_requests(rng, count, nodes=3, until_s=600):
    """Those of a day that is small enough for `optimum`."""
    return [
        (time_s, *rng.choice(nodes, 2, replace=False), 1, rng.integers(3, 12))
        for time_s in sorted(rng.integers(0, until_s, count))
    ]


def optimum(task):
    """The best reward of a single vehicle that takes one option at each decision."""
    simulator = ridebench.Simulator(task)
    simulator.reset("test", 0)
    rewards, going = [], [simulator]
    while going:
        simulator = going.pop()
        if simulator.state is None:
            rewards.append(simulator.reward)
            continue
        options = simulator.state.options()
        for row in range(len(options)):
            going.append(simulator.clone())
            going[-1].step(options.take([row]))
    return max(rewards)


class Thrifty(ridebench.Policy):
    """Earns the most now, and sometimes recharges."""

    def decide(self, state):
        options = state.options()
        return options.best(
            options.reward + 3 * (options.kind == Kind.RECHARGE) * state.rng.random()
        )
