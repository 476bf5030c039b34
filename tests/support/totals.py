"""Holding the tables by request and by vehicle against the one by episode."""

import pandas as pd


def assert_totals_agree(results, *labels):
    keys = [*labels, "policy", "episode"]
    requests = results.requests.assign(
        is_served=results.requests.outcome == "served",
        is_cancelled=results.requests.outcome == "cancelled",
    ).groupby(keys)
    by_request = {
        "requests": requests.size(),
        "served": requests.vehicle.count(),
        "cancelled": requests.is_cancelled.sum(),
        "service_rate": requests.is_served.mean(),
        "mean_wait_s": requests.wait_s.mean(),
        "p90_wait_s": requests.wait_s.quantile(0.9),
        "mean_delay_s": requests.delay_s.mean(),
    }
    by_vehicle = results.vehicles.groupby(keys)[["served", "km", "empty_km"]].sum()
    episodes = results.episodes.set_index(keys).sort_index()
    for totals in (pd.DataFrame(by_request), by_vehicle):
        pd.testing.assert_frame_equal(totals, episodes[list(totals)], check_dtype=False, rtol=1e-9)
