"""What rules need of an instance."""

from collections.abc import Mapping

from ridebench.common.errors import InputError
from ridebench.instance.manifest import EpisodePlan
from ridebench.instance.rules import Rules


def check_settings(
    settings: Mapping[str, Rules], plan: EpisodePlan, rows: Mapping[str, int]
) -> None:
    """Refuse rules that an instance cannot meet, whose tables have so many `rows`."""
    for name, rules in settings.items():
        by_node = rules.plugs if isinstance(rules.plugs, tuple) else ()
        has_own = isinstance(rules.plugs, int | tuple)
        needs_table = (rules._needs_stations and not has_own) or plan.fleet_start == "stations"
        if needs_table and "stations" not in rows:
            raise InputError(
                f"The setting '{name}' needs stations, and the network has none. Give --stations, "
                "the recipe's table network.stations, or the rule plugs."
            )
        if rules.hires and rules.hires.arrival.most_s > min(
            rules.hires.end_s or plan.horizon_s, plan.horizon_s
        ):
            raise InputError(
                f"The setting '{name}' has hires that arrive after their end_s or the horizon. "
                "Lower hires.arrival.most_s, which counts from the episode's start."
            )
        if rules.parking_cost and isinstance(rules.plugs, int) and "stations" not in rows:
            raise InputError(
                f"The setting '{name}' has a station at every node, where parking is free. Give "
                "plugs for each node, or leave out parking_cost."
            )
        if by_node and len(by_node) != rows["nodes"]:
            raise InputError(
                f"The setting '{name}' has plugs for {len(by_node)} nodes, but the network has "
                f"{rows['nodes']}. Give one number for each node."
            )
        if rules._shares and "local_rides" in rows:
            raise InputError(
                f"The setting '{name}' shares rides, but a ride within a region has no path to "
                "share. Set max_groups and max_requests to 1, or choose a finer network."
            )
        if rules.parking == "stations" and plan.fleet_start != "stations":
            raise InputError(
                f"The setting '{name}' parks only at stations, so the fleet must start there. Set "
                "the recipe's fleet_start='stations'."
            )
