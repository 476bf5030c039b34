"""The figures of a report: which there are, with their titles, captions and data."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Final

import numpy as np
from matplotlib.figure import Figure

from ridebench.instance.manifest import Manifest
from ridebench.instance.travel import HOUR_S
from ridebench.reporting.charts import (
    ACTIVITY_COLOURS,
    activity_chart,
    dot_plot,
    hour_chart,
    learning_curve,
    time_chart,
)
from ridebench.reporting.contents import Contents
from ridebench.reporting.drawing import BLUE, IDLE_DOT, VERMILION, Chart, Key
from ridebench.reporting.leaderboard import Leaderboard
from ridebench.reporting.maps import NetworkMap, symbol
from ridebench.reporting.operations import ACTIVITIES, IDLE, Operations
from ridebench.reporting.sweep_figures import of_sweep
from ridebench.scoring.statistics import Estimate

# The chart's pale grey would vanish on the map.
VEHICLE_COLOURS: Final = [*ACTIVITY_COLOURS[:IDLE], IDLE_DOT]


def all_figures(contents: Contents) -> Iterator[tuple[str, Chart]]:
    """The figures that the page's script does not draw, in order, each after its subject."""
    maps = network_maps(contents)
    for board, _, found in contents.sections:
        charts = of_leaderboard(board)
        if found:
            network = maps[found.task.instance.path]
            charts += through_the_episode(found)
            charts += [activity(found, policy) for policy in found.days]
            charts += [demand(found, network)]
            charts += [lost_requests(found, policy, network) for policy in found.days]
        yield from ((board.title, chart) for chart in charts)
    for sweep in contents.sweeps:
        yield from ((sweep.title, chart) for some in of_sweep(sweep).values() for chart in some)
    for instance in contents.instances:
        charts = [network_chart(maps[instance.path]), *of_fit(instance._manifest)]
        yield from ((instance.id, chart) for chart in charts)


def network_maps(contents: Contents) -> dict[Path, NetworkMap]:
    """A map for each instance, by its folder."""
    return {one.path: NetworkMap(one, f"network-{n}") for n, one in enumerate(contents.instances)}


def of_leaderboard(board: Leaderboard) -> list[Chart]:
    """The comparisons, if there are several policies, and the learning curves."""
    charts = []
    if len(board.standings) > 1:
        charts += [shares({s.policy: s.share for s in board.standings}), _differences(board)]
    return charts + [
        Chart(
            f"Learning curve of {board.short_names()[standing.policy]}",
            f"{curve[-1].seconds / 60:,.1f} minutes of training. Its episodes include exploration. "
            "The dot is the checkpoint that was scored.",
            partial(learning_curve, curve),
        )
        for standing in board.standings
        if not board.is_suite and (curve := standing.entries[0].curve)
    ]


def shares(by_policy: Mapping[str, Estimate]) -> Chart:
    """Each policy's share."""
    rows = {policy: [share] for policy, share in by_policy.items()}
    return Chart(
        "Share",
        "The intervals include the variation between days, which all policies share.",
        partial(dot_plot, rows, "Reward as a share of the value offered (%)", 100),
    )


def _differences(board: Leaderboard) -> Chart:
    rows = {s.policy: [s.difference or Estimate(mean=0)] for s in board.standings}
    label = f"Share less that of {board.short_names(20)[board.baseline]} (percentage points)"
    return Chart(
        f"Difference to {board.baseline}",
        "Paired by episode, which removes that variation.",
        partial(dot_plot, rows, label, 100),
    )


def through_the_episode(operations: Operations) -> list[Chart]:
    """Fares and waits by time of day, with a line for each policy."""
    clock, days = operations.clock, operations.days
    hours = np.diff(clock.edges_s) / HOUR_S
    offered = ("offered", next(iter(days.values())).offered / hours)
    fares = {policy: day.fares / hours for policy, day in days.items()}
    waits = {policy: day.mean_wait_s for policy, day in days.items()}
    return [
        Chart(
            "Reward",
            "The fares of the requests served, before any costs, at the time of the request.",
            partial(time_chart, clock, fares, "Fares ($ an hour)", offered),
        ),
        Chart(
            "Waits",
            "From request to pickup, over the requests served.",
            partial(time_chart, clock, waits, "Mean wait (s)"),
        ),
    ]


def activity(operations: Operations, policy: str) -> Chart:
    """What a policy's fleet did, by time of day."""
    return Chart(
        f"Fleet activity of {policy}",
        "Each vehicle's time, by what it was doing.",
        partial(activity_chart, operations.clock, operations.days[policy].vehicles),
    )


def demand(operations: Operations, network: NetworkMap) -> Chart:
    """Where requests were made."""
    requests = operations.requests_by_node
    return Chart(
        "Demand",
        f"{requests.sum():,.0f} requests an episode, at their origins. {network.pooled}",
        partial(network.bubbles, "requests", requests, requests, BLUE),
        tips=network.squares.tips(requests, "requests"),
    )


def lost_requests(operations: Operations, policy: str, network: NetworkMap) -> Chart:
    """Where a policy lost requests."""
    lost = operations.days[policy].lost_by_node
    return Chart(
        f"Requests lost by {policy}",
        f"{lost.sum():,.0f} an episode, on the scale of the demand.",
        partial(network.bubbles, "lost requests", lost, operations.requests_by_node, VERMILION),
        tips=network.squares.tips(lost, "lost requests"),
    )


def replay_stage(operations: Operations, network: NetworkMap) -> Chart:
    """The map on which the page's script draws the vehicles."""

    def draw() -> Figure:
        seen = np.any([day.vehicles.any(axis=1) for day in operations.days.values()], axis=0)
        keys: list[Key] = [
            (ACTIVITIES[n], symbol("o", VEHICLE_COLOURS[n], 8)) for n in np.flatnonzero(seen)
        ]
        return network.plain([*keys, ("lost request", symbol("x", VERMILION, 8, mew=2))])

    caption = "Vehicles are drawn on straight lines between their stops."
    return Chart("Replay", caption, draw, tips=network.squares.tips())


def difference_stage(network: NetworkMap) -> Chart:
    """The map on which the page's script draws the difference between two policies."""
    return Chart(
        "Difference in service by place",
        "A circle's area is the difference in requests served from that place.",
        partial(network.plain, []),
    )


def network_chart(network: NetworkMap) -> Chart:
    """The network of a data card."""
    caption = f"Nodes and arcs. {network.omitted}"
    return Chart("Network", caption, network.with_stations, tips=network.squares.tips())


def _by_hour(manifest: Manifest) -> list[Chart]:
    """The models beside the trips that they were fitted on."""
    hours, charts = manifest.fit.hours if manifest.fit else [], []
    for key, title, label in (
        ("trips", "Demand by hour", "Trips an hour"),
        ("fare", "Fares by hour", "Mean fare"),
        ("minutes", "Travel times by hour", "Mean ride (minutes)"),
    ):
        lines = {
            name: np.array([getattr(one, f"{name}_{key}") for one in hours], float)
            for name in ("real", "model")
        }
        if not np.isnan(lines["real"]).all():
            draw = partial(hour_chart, [one.hour for one in hours], lines, label)
            charts.append(Chart(title, "On a mean day of those that were fitted.", draw))
    return charts


def of_fit(manifest: Manifest) -> list[Chart]:
    """The fit against held-out days and by hour, as far as the manifest has them."""
    return [*_held_out(manifest), *_by_hour(manifest)]


def _held_out(manifest: Manifest) -> list[Chart]:
    holdout = manifest.fit.holdout if manifest.fit else None
    if not holdout or not holdout.distances:
        return []
    rows = {
        name: [Estimate(mean=distance.model), Estimate(mean=distance.noise)]
        for name, distance in holdout.distances.items()
    }
    label = "Total variation distance from the held-out trips"
    return [
        Chart(
            "Fit against held-out days",
            "A dot near its ring means that the model's misfit is within chance.",
            partial(dot_plot, rows, label, series=["to the model", "to other real trips"]),
        )
    ]
