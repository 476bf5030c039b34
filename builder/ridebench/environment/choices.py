"""A decision in which all vehicles choose at once, and the rule for those that want one thing."""

from collections.abc import Mapping
from typing import NamedTuple, SupportsIndex

import numpy as np

from ridebench import Decision, PolicyError, State
from ridebench.common.columns import Array
from ridebench.environment.spaces import (
    MASKED,
    NO_OP,
    Observer,
    Sectors,
    as_action,
    fill_menus,
    groups_of,
    ranked_rows,
)

Observations = dict[str, dict[str, Array]]
Actions = Mapping[str, SupportsIndex]


class Settlement(NamedTuple):
    """A decision, and for each vehicle its option's reward and whether it lost to another."""

    decision: Decision
    rewards: Array
    lost: Array


def agent_numbers(vehicles: int) -> dict[str, int]:
    """Each agent's vehicle, by the agent's name."""
    return {f"vehicle_{vehicle}": vehicle for vehicle in range(vehicles)}


def by_agent(agents: Mapping[str, int], observations: Array, masks: Array) -> Observations:
    """Each vehicle's row of both, in PettingZoo's convention."""
    # The type that Discrete.sample takes.
    rows = zip(agents, observations, masks.astype(np.int8), strict=True)
    return {agent: {"observation": seen, "action_mask": mask} for agent, seen, mask in rows}


class Choices:
    """What every vehicle sees and can do at one decision."""

    def __init__(self, sectors: Sectors, state: State) -> None:
        self._options = options = state.options()
        nodes = state.vehicles.node
        demand = sectors.demand(options.node, options.ready_s)
        groups = groups_of(options, nodes, sectors)
        self._menus = fill_menus(options, groups, ranked_rows(options, groups, demand), len(nodes))
        self.masks = self._menus != MASKED
        observer = Observer(sectors, state, options, demand)
        self.observations = observer.observe_all(self._menus, self.masks)

    def settle(self, agents: Mapping[str, int], actions: Actions) -> Settlement:
        """Grant the soonest pickup first, then the job that ends first, then the lowest vehicle."""
        options, vehicles = self._options, np.arange(len(agents))
        wanted = self._menus[vehicles, _action_vector(agents, actions)]
        wanted = np.where(wanted == MASKED, self._menus[:, NO_OP], wanted)
        riders = np.count_nonzero(options.requests[wanted] >= 0, axis=1)
        pickup_s = np.where(riders, options.approach_s[wanted] / np.maximum(riders, 1), 0)
        scores = np.full(len(options), -np.inf)
        scores[wanted[np.lexsort((options.ready_s[wanted], pickup_s))]] = -vehicles
        decision = options.greedy(scores)
        rows = decision.rows
        return Settlement(decision, options.reward[rows], rows != wanted)


def _action_vector(agents: Mapping[str, int], actions: Actions) -> list[int]:
    if not isinstance(actions, Mapping):
        raise PolicyError(
            f"The actions are a {type(actions).__name__}; give a dictionary with an action for "
            "each agent, such as {'vehicle_0': 1}."
        )
    vector = [NO_OP] * len(agents)
    for agent, action in actions.items():
        if agent not in agents:
            raise PolicyError(
                f"There is no agent {agent!r}. The agents are 'vehicle_0' to "
                f"'vehicle_{len(agents) - 1}'."
            )
        try:
            vector[agents[agent]] = as_action(action)
        except PolicyError as error:
            raise PolicyError(f"{agent}: {error}") from None
    return vector
