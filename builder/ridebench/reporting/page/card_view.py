"""What the page shows of an instance: its data card."""

from typing import Any

from ridebench.instance.facts import facts
from ridebench.instance.manifest import Holdout, Manifest
from ridebench.reporting.card_tables import card_tables
from ridebench.reporting.figures.dots import dot_plot
from ridebench.reporting.figures.maps import NetworkMap
from ridebench.reporting.figures.svg import Figure
from ridebench.scoring.statistics import Estimate


def card_view(manifest: Manifest, network: NetworkMap) -> dict[str, Any]:
    """The facts, map, tables and fit."""
    holdout = manifest.fit.holdout
    topics = {
        topic: lines[:1] if topic == "held out" else lines
        for topic, lines in facts(manifest).items()
        if topic not in ("dropped", "repaired")  # The tables have these.
    }
    return {
        "title": manifest.id,
        "description": manifest.description,
        "facts": topics,
        "map": Figure("Network", f"Nodes and arcs. {network.omitted}", network.plain()),
        "tables": card_tables(manifest),
        "fit": _fit(holdout) if holdout and holdout.distances else None,
    }


def _fit(holdout: Holdout) -> Figure:
    rows = {
        name: [Estimate(mean=distance.model), Estimate(mean=distance.noise)]
        for name, distance in holdout.distances.items()
    }
    return Figure(
        "Fit against held-out days",
        "A dot near its ring means that the model's misfit is within chance.",
        dot_plot(
            rows,
            "Total variation distance from the held-out trips",
            series=["to the model", "to other real trips"],
        ),
    )
