import numpy as np
import pytest

import ridebench
from ridebench.reporting import replay
from ridebench.reporting.contents import gather
from ridebench.reporting.page import render_page
from support.pages import frame_at, points_of

SPREAD = {"mean_s": 30_000, "deviation_s": 9000, "least_s": 10_000, "most_s": 50_000}


def test_a_day_worked_out_by_hand(open_report, by_hand):
    page = open_report(by_hand(start_s=8 * 3600, km_cost=1))
    clock, slider = page.locator("output"), page.get_by_role("slider")
    counters, first = frame_at(page)
    assert (clock.inner_text(), slider.input_value()) == ("08:00:00", "0")
    assert counters == {"waiting": 1, "riding": 0, "served": 0, "lost": 0, "reward": 0}
    node_0, node_3 = first["to pickup"][0, 0], first["idle"][0, 0]
    for time_s, activity, node, numbers in [
        (100, "with rider", 1, [0, 1, 0, 0, -1]),
        (200, "with rider", 1.5, [0, 1, 0, 0, -1]),
        (300, "idle", 2, [0, 0, 1, 0, 7]),
        (700, "relocating", 1.5, [0, 0, 1, 0, 7]),
        (1299, "idle", 1, [1, 0, 1, 0, 5]),
        (1300, "idle", 1, [0, 0, 1, 1, 5]),
    ]:
        counters, dots = frame_at(page, time_s)
        assert 3 * (dots[activity][0, 0] - node_0) / (node_3 - node_0) == pytest.approx(node, 0.03)
        assert (list(counters.values()), dots["idle"][-1, 0]) == (numbers, node_3)
        crosses = points_of(page.locator(".stage .lost").get_attribute("d"))
        assert len(crosses) == counters["lost"]

    times = []
    for key in ("ArrowRight", "ArrowRight", "ArrowLeft", "PageUp", "Home"):
        slider.press(key)
        times.append(clock.inner_text())
    assert times == ["08:21:45", "08:22:00", "08:21:45", "08:24:45", "08:00:00"]

    frame_at(page, 700)
    page.goto("about:blank")
    page.go_back()
    shown = frame_at(page)[0], clock.inner_text()
    time_s = slider.input_value()
    frame_at(page, 200)
    assert (frame_at(page, time_s)[0], clock.inner_text()) == shown


def test_playing_advances_a_clock_that_counts_days(open_report, by_hand):
    page = open_report(by_hand(horizon_s=8 * 86_400, epoch_s=600))
    frame_at(page, 4 * 86_400)
    assert page.locator("output").inner_text() == "day 5, 00:00"
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("document.querySelector('input').valueAsNumber > 4 * 86400 + 60")
    page.get_by_role("button", name="Pause").click()
    assert page.locator("output").inner_text() > "day 5, 00:00"


@pytest.mark.parametrize("is_large", [False, True])
def test_counters_and_vehicles_on_duty_are_those_of_the_run(
    open_report, small, tmp_path, monkeypatch, is_large
):
    task = small.replace(
        vehicles=3,
        hires={"vehicles": 4, "arrival": SPREAD, "duration": SPREAD},
        classes=[{"promise_s": 300, "tolerance_s": 600, "late_cost": 2, "rejection_cost": 1}],
        **{"patience_s": 1500, "km_cost": 0.2, "parking_cost": 1, "max_wait_s": 900},
    )
    run = ridebench.evaluate(task, "myopic", episodes=1, out=tmp_path / "run")
    (row,), events, episode = run.episodes.itertuples(), run.events, task.episode("test", 0)
    assert row.cancelled > 0
    if is_large:
        monkeypatch.setattr(replay, "_SPANS_A_PAGE", int(1.5 * row.served))
        monkeypatch.setattr(replay, "_MAX_MOMENTS", 100)
    page = open_report(tmp_path / "run")
    note, fleet = page.locator(".replay").inner_text(), episode.vehicles[:: 1 + is_large]
    assert ("one vehicle in 2" if is_large else "every vehicle") in note
    on_duty = set()
    for time_s in range(0, 86_400, 18_000):
        counters, dots = frame_at(page, time_s)
        so_far = events[events.time_s <= time_s].kind.value_counts()
        served, picked_up = so_far.get("dropoff", 0), so_far.get("pickup", 0)
        assert (counters["served"], counters["riding"]) == (served, picked_up - served)
        assert sum(list(counters.values())[:4]) == (episode.requests.time_s <= time_s).sum()
        count = ((fleet.from_s <= time_s) & (time_s < fleet.until_s)).sum()
        assert sum(map(len, dots.values())) == count
        assert page.locator(".on-duty").inner_text().startswith(f"{count} on duty")
        on_duty.add(count)
    assert len(on_duty) > 1
    page.get_by_role("slider").press("End")
    ends = [0, 0, row.served, row.requests - row.served, np.rint(row.reward)]
    assert list(frame_at(page)[0].values()) == ends


def test_replays_are_thinned_until_they_fit_their_room(small, tmp_path, monkeypatch):
    ridebench.evaluate(small, "myopic", episodes=1, out=tmp_path / "run")
    contents = gather([tmp_path / "run"])
    monkeypatch.setattr(replay, "_SPANS_A_PAGE", 1000)
    monkeypatch.setattr(replay, "_MAX_MOMENTS", 300)
    whole = len(render_page(contents).encode())
    monkeypatch.setattr("ridebench.reporting.page._MOST_BYTES", whole - 1000)
    page = render_page(contents)
    assert len(page.encode()) < whole - 900
    assert "The counters count all" in page
