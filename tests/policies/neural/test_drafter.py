import ridebench


def test_drafter_runs_unchanged_with_ten_times_its_fleet(tmp_path):
    larger = ridebench.generate(
        "manhattan-ev-2018-v1", tmp_path, requests=300, vehicles=320, episodes=1
    )
    run = ridebench.evaluate(larger, "drafter", setting="paper")
    assert (run.episodes.vehicles[0], list(run.results["transfers"])) == (140, ["drafter"])
    serving = run.events.query("kind == 'pickup'").vehicle
    assert serving.nunique() > 14
    assert run.episodes.served[0] > run.episodes.requests[0] / 2
