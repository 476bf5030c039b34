"""Measure a report's page: its size, the time to write it, and what a frame of its replay costs.

Frames are timed in headless Chromium without a GPU, from two thirds into the episode.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from playwright.sync_api import sync_playwright

import ridebench

FRAMES = 120
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
INTERVALS = """async (frames) => {
    const times = [];
    while (times.length <= frames) times.push(await new Promise(requestAnimationFrame));
    return times.slice(1).map((time, n) => time - times[n]);
}"""


def browser_seconds():
    """The CPU time of all of the browser's processes."""
    return sum(sum(one.cpu_times()[:2]) for one in psutil.Process().children(recursive=True))


def play(page, path):
    start = browser_seconds()
    page.goto(path.as_uri(), timeout=0)
    page.wait_for_selector(".replay[aria-busy=false]", timeout=0)
    print(f"The page opens in {browser_seconds() - start:.1f} s of CPU time.")
    replay = page.locator(".replay").first
    slider = replay.get_by_role("slider")
    end_s, step_s = (int(slider.get_attribute(key)) for key in ("max", "step"))
    slider.fill(str(end_s * 2 // 3 // step_s * step_s))
    replay.get_by_role("button", name="Play").click()
    replay.locator(".plot").scroll_into_view_if_needed()
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def seconds():
        metrics = {m["name"]: m["value"] for m in session.send("Performance.getMetrics")["metrics"]}
        return metrics["TaskDuration"], browser_seconds()

    before, intervals, after = seconds(), page.evaluate(INTERVALS, FRAMES), seconds()
    own, whole = (1000 * (b - a) / FRAMES for a, b in zip(before, after, strict=True))
    if int(slider.input_value()) == end_s:
        raise SystemExit("The replay ended before the last frame. Try a less busy machine.")
    print(f"At {replay.locator('output').inner_text()}, {replay.locator('.on-duty').inner_text()}.")
    print(
        f"A frame takes {own:.1f} ms of CPU time on the page's thread, and {whole:.1f} ms in all. "
        f"The median time between frames is {median(intervals):.1f} ms."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", help="runs or scores, as `report` takes them")
    parser.add_argument("--out", type=Path, help="where to keep the page")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        out, start = arguments.out or Path(scratch, "report.html"), time.process_time()
        path = ridebench.report(arguments.sources, out, overwrite=True).path
        seconds, megabytes = time.process_time() - start, path.stat().st_size / 1e6
        print(f"The page has {megabytes:.1f} MB, and is written in {seconds:.1f} s of CPU time.")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        play(browser.new_page(viewport={"width": 1200, "height": 900}), path)


if __name__ == "__main__":
    main()
