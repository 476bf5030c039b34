"""Starting the kind of network that a recipe asks for."""

from ridebench.common.errors import InputError
from ridebench.networks.plane import plane_ground
from ridebench.networks.regions import region_ground
from ridebench.networks.sites import Ground
from ridebench.networks.stations import Stations, counted_stations, read_stations
from ridebench.networks.zones import zone_ground
from ridebench.recipes.inputs import Inputs
from ridebench.recipes.recipe import Recipe


def find_stations(recipe: Recipe, inputs: Inputs) -> Stations:
    """The station file's, or else the recipe's."""
    if inputs.stations is None:
        return counted_stations(inputs.zones, recipe.network.stations)
    stations, rows = read_stations(inputs.stations, inputs.zones, recipe.network.snap_m)
    inputs.note("stations", inputs.stations, rows, "stations")
    return stations


def lay_ground(recipe: Recipe, inputs: Inputs, stations: Stations) -> Ground:
    """The network's sites, and how to finish it."""
    plan, zones = recipe.network, inputs.zones
    if plan.kind == "zones":
        return zone_ground(zones, plan.snap_m)
    if plan.kind == "regions":
        return region_ground(zones, plan.regions, plan.snap_m)
    if plan.kind == "plane":
        return plane_ground(zones, plan.points, stations, plan.snap_m, recipe.seed)

    # These import osmnx.
    from ridebench.networks.communities import community_ground
    from ridebench.networks.grids import grid_ground
    from ridebench.networks.streets import street_ground

    if plan.kind == "communities":
        return community_ground(zones, plan, recipe.seed)
    if plan.kind == "grid":
        return grid_ground(zones, inputs.streets, plan.cell_m, plan.snap_m)
    if inputs.streets is None:
        raise InputError("A street network needs streets. Give a GraphML file with --streets.")
    return street_ground(zones, inputs.streets, plan.intersections, plan.snap_m)
