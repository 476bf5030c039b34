import shutil

import pytest

import ridebench
from support.instances import make_instance
from support.policies import Scripted

MANHATTAN = "manhattan-zones-2018-v1"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Three built-in policies on three days of Manhattan."""
    folder = tmp_path_factory.mktemp("runs") / "run"
    ridebench.evaluate(MANHATTAN, ["random", "nearest", "myopic"], episodes=3, out=folder)
    return folder


@pytest.fixture
def run_copy(run, tmp_path):
    """A copy of that run, free to damage."""
    return shutil.copytree(run, tmp_path / "copy")


@pytest.fixture(scope="session")
def small():
    """Manhattan with a tenth of its requests."""
    return ridebench.load(MANHATTAN).task("default").replace(scale=0.001, epoch_s=600)


@pytest.fixture(scope="session")
def stored_sweep(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps") / "sweep"
    grid = {"vehicles": [4, 2, 8], "max_wait_s": [None, 900]}
    ridebench.sweep(small, ["myopic", "random"], grid, episodes=3, out=folder)
    return folder


@pytest.fixture
def sweep(stored_sweep, monkeypatch):
    """Two policies on three days, over three fleets and two limits. One cell is rechecked."""
    monkeypatch.setattr("ridebench.reporting.sweeps._MAX_REQUESTS", 1)
    return stored_sweep


@pytest.fixture
def by_hand(tmp_path):
    """Writes a run on the line of four nodes, in which vehicle 1 stands still at node 3.

    Vehicle 0 drives to a pickup until 100 s, carries the rider to node 2 until 300 s, and
    relocates to node 1 from 600 to 800 s. The request at 1,000 s is lost.
    """

    def write(name="Scripted", folder="run", **options):
        requests = [(0, 1, 2, 1, 10.0), (1000, 0, 3, 1, 30.0)]
        instance = make_instance(tmp_path / "line", requests, [(0, 1.0), (3, 1.0)], **options)
        script = {0: [(0, ridebench.Kind.SERVE, 0)], 600: [(0, ridebench.Kind.RELOCATE, 1)]}
        policy = type(name, (Scripted,), {})(script)
        ridebench.evaluate(instance, policy, out=tmp_path / folder)
        return tmp_path / folder

    return write


@pytest.fixture(scope="package")
def browser():
    """Headless Chromium."""
    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def run_page(run):
    """The page of that run."""
    return ridebench.report(run, run.with_name("report.html")).path


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a page, or the report on some sources. A script error or a request fails the test."""
    context = browser.new_context(offline=True)
    faults = []

    def open_page(sources, width=1200):
        is_page = str(sources).endswith(".html")
        path = sources if is_page else ridebench.report(sources, tmp_path / "report.html").path
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        own = path.as_uri(), "blob:"
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert faults == []
