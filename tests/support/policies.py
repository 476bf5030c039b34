"""Policies that follow a script."""

import copy

import numpy as np

from ridebench import Kind, Policy, Simulator
from ridebench.policies.registry import load_policy


def reward_of(policy, task, until_s=2**31):
    """What a policy earns in the first test episode, by the simulator's own tally."""
    simulator, policy = Simulator(task), load_policy(policy, task)
    state = simulator.reset("test", 0)
    policy.reset(simulator.briefing)
    while state is not None and state.time_s < until_s:
        state = simulator.step(policy.decide(state))
    return simulator.reward


class Scripted(Policy):
    """At each time in `script`, takes the jobs (vehicle, kind, request id or node or None)."""

    def __init__(self, script):
        self.script = script

    def decide(self, state):
        options = state.options()
        return options.take(
            [row_of(state, options, *job) for job in self.script.get(state.time_s, [])]
        )


def row_of(state, options, vehicle, kind, target=None):
    matches = (options.vehicle == vehicle) & (options.kind == kind)
    if kind in (Kind.SERVE, Kind.POOL):
        matches &= state.requests.id[options.request] == target
    elif kind == Kind.RELOCATE:
        matches &= options.node == target
    (row,) = np.flatnonzero(matches)[:1]
    return row


class Restless(Policy):
    """Draws random numbers, and takes its decision from the first of two lists."""

    def reset(self, briefing):
        self.far = briefing.travel_seconds(0, briefing.nodes.node.to_numpy())
        self.far = self.far / briefing.models["arrivals"].requests.sum()

    def decide(self, state):
        options = state.options()
        serving = len(state.options([Kind.SERVE], nearest=1))
        scores = options.reward + state.rng.random(len(options)) - self.far[options.node] / serving
        return options.best(scores + state.vehicles.charge[options.vehicle] * len(state.requests))


class Planner(Policy):
    """Uses every way of `state.plans()`, at random."""

    def decide(self, state):
        rng, count = state.rng, len(state.requests)
        plans, abandoned = state.plans(), state.plans()
        for request in rng.permutation(count)[:6]:
            way = rng.integers(5)
            if way == 0:
                plans.insert_cheapest([request, rng.integers(count)])
            elif way == 1:
                abandoned = copy.deepcopy(plans) if rng.integers(2) else abandoned
                abandoned.insert_cheapest([request])
                plans.insertions(request)
            elif way == 2:
                options = plans.options(nearest=[2, None][rng.integers(2)])
                plans.take(options.best(rng.normal(size=len(options)) - options.vehicle % 2).rows)
            else:
                options = plans.insertions(request)
                plans.take(rng.integers(min(len(state.vehicles), len(options) - 1), len(options)))
        if rng.integers(2):
            return plans.decision()
        options = plans.options(targets=[None, [0, 1]][rng.integers(2)])
        return options.best(rng.normal(size=len(options)) - (options.kind == Kind.RELOCATE))


class Forking(Policy):
    """Plans in the state and in a fork of it, and takes the decision that does better in a fork."""

    def decide(self, state):
        def reward_after(decision):
            fork = state.fork(3)
            if fork.step(decision):
                fork.step(Planner().decide(fork.state))
            return fork.reward

        own = Planner().decide(state)
        return max([own, Planner().decide(state.fork(1).state)], key=reward_after)


class OnlyByApp(Policy):
    """Serves the requests whose own column `channel` is "app", as a fork of the state shows it."""

    def decide(self, state):
        options, channel = state.options([Kind.SERVE]), state.fork(0).state.requests.channel
        assert channel.tolist() == state.requests.channel.tolist()
        is_wanted = np.array([*(one == "app" for one in channel), False])[options.request]
        return options.best(options.reward * is_wanted)
