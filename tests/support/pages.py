"""Reading a report's page in a browser."""

import re

import numpy as np

from ridebench.reporting.comparison import compare
from ridebench.reporting.contents import gather
from ridebench.reporting.maps import NetworkMap


def saved(page, control):
    """The path of the file that a click downloads."""
    with page.expect_download() as download:
        control.click()
    return download.value.path()


def points_of(path_data):
    """The absolute points of an SVG path."""
    return np.array(re.findall(r"[ML](-?[\d.]+) (-?[\d.]+)", path_data), float).reshape(-1, 2)


def frame_at(page, time_s=None):
    """The replay's counters, and its dots by activity, once the slider is at that time."""
    page.wait_for_selector(".replay[aria-busy=false]")
    if time_s is not None:
        page.get_by_role("slider").fill(str(time_s))
    counters, dots = page.evaluate("""() => [
        [...document.querySelectorAll("[data-counter]")].map((e) => [e.dataset.counter, e.innerText]),
        [...document.querySelectorAll("[data-activity]")].map((e) => [e.dataset.activity, e.getAttribute("d")]),
    ]""")  # noqa: E501
    counters = {name: int(re.sub("[$,]", "", text)) for name, text in counters}
    return counters, {activity: points_of(d) for activity, d in dots if d}


def compared(folder, requests_played=10_000):
    (section,) = gather([folder]).sections
    places = NetworkMap(section.instance, "map").zones
    return compare(section.board, section.operations, places, requests_played)
