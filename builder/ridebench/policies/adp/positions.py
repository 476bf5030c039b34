"""Where vehicles are along their routes, as the options' stops show it."""

import numpy as np

from ridebench import Briefing, Options, State, compiled
from ridebench.policies.common import Array, kernel


class Whereabouts:
    """A vehicle is taken to be at the next node that it reaches."""

    def __init__(self, briefing: Briefing) -> None:
        nodes, arcs = briefing.tables["nodes"]["node"], briefing.tables["arcs"]
        self._seconds = np.empty((len(nodes), len(nodes)), np.int32)
        for node in nodes:
            self._seconds[node] = briefing.base_seconds(node, nodes, empty=True)
        order = np.argsort(arcs["tail"], kind="stable")
        first_arc = np.searchsorted(arcs["tail"][order], np.arange(len(nodes) + 1))
        self._graph = self._seconds, first_arc, arcs["head"][order]

    def positions(self, state: State, options: Options, at_s: int) -> Array:
        """Where each option has taken its vehicle by `at_s`."""
        start = self._present(state, options)[options.vehicle]
        return _positions(self._graph, start, options.stops, at_s)

    def origins(self, state: State, options: Options, at_s: int) -> Array:
        """Where each option's last leg starts, or how far along it the vehicle is by `at_s`."""
        stops = options.stops
        ahead = (stops["node"] >= 0) & (stops["time_s"] > at_s)
        before_last = stops["node"][np.arange(len(stops)), (stops["node"] >= 0).sum(axis=1) - 2]
        return np.where(ahead.sum(axis=1) > 1, before_last, self.positions(state, options, at_s))

    def nearby(self, state: State, options: Options) -> Array:
        """For each vehicle, how many others are within the longest wait of it, either way."""
        here = self._present(state, options)
        is_near = self._seconds[here[:, None], here] <= (state.rules.max_wait_s or 0)
        return (is_near | is_near.T).sum(axis=1) - 1

    def _present(self, state: State, options: Options) -> Array:
        last = state.vehicles.last_node.copy()
        return _positions(self._graph, last, options.stops[: len(last)], state.time_s)


@compiled
def _positions(graph: tuple[Array, Array, Array], start: Array, stops: Array, at_s: int) -> Array:
    nodes = start.copy()
    for row in range(len(nodes)):
        for stop in stops[row]:
            if stop.node < 0:
                break
            if stop.time_s > at_s:
                nodes[row] = _on_the_way(graph, nodes[row], stop.node, stop.time_s - at_s)
                break
            nodes[row] = stop.node
    return nodes


@kernel
def _on_the_way(graph: tuple[Array, Array, Array], node: int, goal: int, left_s: int) -> int:
    """The first node of a fastest path that is at most `left_s` from the goal."""
    seconds, first_arc, heads = graph
    while seconds[node, goal] > left_s:
        best = goal
        for head in heads[first_arc[node] : first_arc[node + 1]]:
            if head != node and seconds[node, head] + seconds[head, goal] == seconds[node, goal]:
                best = head
                break
        node = best
    return node
