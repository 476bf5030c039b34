"""What the page shows of the policies' episodes: charts, maps and replays."""

from typing import Any

import numpy as np
from markupsafe import Markup

from ridebench.instance.travel import HOUR_S
from ridebench.reporting.activity import ACTIVITIES, IDLE
from ridebench.reporting.figures import svg
from ridebench.reporting.figures.maps import NetworkMap
from ridebench.reporting.figures.svg import Figure, tag
from ridebench.reporting.figures.timelines import ACTIVITY_COLOURS, activity_chart, line_chart
from ridebench.reporting.logs import Log
from ridebench.reporting.operations import Operations
from ridebench.reporting.replay import replay

# The chart's pale grey would vanish on the map.
_VEHICLE_COLOURS = [*ACTIVITY_COLOURS[:IDLE], "#555b63"]


def operations_view(operations: Operations, network: NetworkMap, most_spans: int) -> dict[str, Any]:
    """Figures for all policies together and for each, and the data of their replays."""
    requests = next(iter(operations.days.values())).requests_by_node
    most = float(network.totals(requests).max())
    replays = [replay(log, network.points, most_spans) for log in operations.first_logs.values()]
    policies = [
        {
            "label": label,
            "activity": Figure(
                f"Fleet activity of {label}",
                "Each vehicle's time, by what it was doing.",
                activity_chart(operations.clock, day.vehicles),
            ),
            "lost": Figure(
                f"Requests lost by {label}",
                f"{day.lost_by_node.sum():,.0f} an episode, on the scale of the demand.",
                network.bubbles("lost requests", day.lost_by_node, most, svg.VERMILION),
            ),
            "selection": _selection(played, operations.first_logs[label]),
        }
        for (label, day), played in zip(operations.days.items(), replays, strict=True)
    ]
    return {
        "episodes": operations.episodes,
        "clock": operations.clock,
        "charts": _charts(operations),
        "demand": Figure(
            "Demand",
            f"{requests.sum():,.0f} requests an episode, at their origins. {network.pooled}",
            network.bubbles("requests", requests, most, svg.BLUE),
        ),
        "stage": Figure("Replay", "", network.stage(_replay_keys(operations))),
        "policies": policies,
        "data": operations.clock._asdict()
        | {"colours": _VEHICLE_COLOURS, "lost_colour": svg.VERMILION, "replays": replays},
    }


def _charts(operations: Operations) -> list[Figure]:
    clock, days = operations.clock, operations.days
    hours = np.diff(clock.edges_s) / HOUR_S
    offered = ("offered", next(iter(days.values())).offered / hours)
    fares = {label: day.fares / hours for label, day in days.items()}
    waits = {label: day.mean_wait_s for label, day in days.items()}
    return [
        Figure(
            "Reward",
            "The fares of the requests served, before any costs, at the time of the request.",
            line_chart(clock, fares, "Fares ($ an hour)", offered),
        ),
        Figure(
            "Waits",
            "From request to pickup, over the requests served.",
            line_chart(clock, waits, "Mean wait (s)"),
        ),
    ]


def _replay_keys(operations: Operations) -> list[tuple[str, Markup]]:
    seen = np.any([day.vehicles.any(axis=1) for day in operations.days.values()], axis=0)
    keys = [
        (ACTIVITIES[n], tag("circle", cx=16, r=4.5, fill=_VEHICLE_COLOURS[n]))
        for n in np.flatnonzero(seen)
    ]
    cross = tag("path", d="M12-4l8 8m0-8l-8 8", stroke=svg.VERMILION, stroke_width=2)
    return [*keys, ("lost request", cross)]


def _selection(played: dict[str, Any], log: Log) -> str:
    shown, fleet, every = len(played["tracks"]), played["fleet"], played["every"]
    vehicles = "every vehicle" if shown == fleet else f"the first {shown:,} of {fleet:,} vehicles"
    lost = "every lost request" if every == 1 else f"one lost request in {every:,}"
    empty = "" if len(log.events) else " Its log is empty: the policy failed, or did nothing."
    return f"Episode 0, with {vehicles} and {lost}.{empty}"
