"""What the engine offered a policy, to hold the verifier's outcomes against."""

import ridebench


class Noting(ridebench.Policy):
    """Chooses erratically, and serves less the lower its `appetite` is."""

    def __init__(self, appetite):
        self.appetite, self.offered = appetite, set()

    def reset(self, briefing):
        self.offered = set()

    def decide(self, state):
        options = state.options()
        self.offered.update(state.requests.id[options.requests[options.requests >= 0]].tolist())
        noise = state.rng.normal(size=len(options))
        return options.best(noise + self.appetite * (options.request >= 0))


def outcomes_and_offers(task, appetite, episode=0):
    """The requests that were neither served nor cancelled, with a column `offered`."""
    policy = Noting(appetite)
    requests = ridebench.evaluate(task, policy, episodes=[episode]).requests
    shown = task.episode("test", episode).requests.get("shown_id", requests.request)
    offered = shown.isin(policy.offered).to_numpy()
    return requests.assign(offered=offered).query("outcome not in ('served', 'cancelled')")
