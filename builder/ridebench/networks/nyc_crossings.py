"""New York's road bridges and tunnels, by the TLC taxi zones at their ends. Model-labelled."""

import geopandas

_CROSSINGS = {
    "Hugh L. Carey Tunnel": (261, 195),
    "Brooklyn Bridge": (209, 66),
    "Manhattan Bridge": (45, 65),
    "Williamsburg Bridge": (148, 256),
    "Queens-Midtown Tunnel": (233, 145),
    "Queensboro Bridge": (229, 146),
    "Roosevelt Island Bridge": (202, 193),
    "Robert F. Kennedy Bridge, Harlem span": (74, 194),
    "Robert F. Kennedy Bridge, Bronx span": (194, 168),
    "Robert F. Kennedy Bridge, Queens span": (194, 7),
    "Willis Avenue and Third Avenue Bridges": (74, 168),
    "Madison Avenue Bridge": (42, 168),
    "145th Street and Macombs Dam Bridges": (42, 247),
    "Alexander Hamilton and Washington Bridges": (244, 119),
    "University Heights Bridge": (127, 235),
    "Broadway Bridge": (127, 153),
    "Henry Hudson Bridge": (128, 220),
    "Bronx-Whitestone Bridge": (252, 208),
    "Throgs Neck Bridge": (15, 208),
    "City Island Bridge": (184, 46),
    "Rikers Island Bridge": (223, 199),
    "Pulaski Bridge": (112, 145),
    "Greenpoint Avenue and Kosciuszko Bridges": (112, 226),
    "Marine Parkway Bridge": (154, 27),
    "Joseph P. Addabbo Bridge": (124, 2),
    "Cross Bay Bridge": (30, 117),
    "Verrazzano-Narrows Bridge": (14, 6),
}


def nyc_crossings(zones: geopandas.GeoDataFrame) -> list[tuple[int, int]]:
    """The crossings if these are New York's zones; another city's may have the same ids."""
    is_new_york = ((zones["zone"] == 161) & (zones["district"] == "Manhattan")).any()
    return list(_CROSSINGS.values()) if is_new_york else []
