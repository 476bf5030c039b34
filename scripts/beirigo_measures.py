"""What Beirigo, Schulte and Negenborn (2022) report of a morning, from a run's verified events."""

import numpy as np
import pandas as pd

STATUSES = ("rebalancing", "fetching", "carrying", "parked", "returning")


def measures(task, run, split):
    """A row for each episode of one policy's run. Shares are in percent."""
    rows, events = [], run.events
    for number, reward in zip(run.episodes.episode, run.episodes.reward, strict=True):
        episode, log = task.episode(split, number), events[events.episode == number]
        riders, fleet = _riders(task.rules, episode, log), _fleet(task, episode, log)
        rows.append({"objective": reward, **riders, **fleet})
    return pd.DataFrame(rows)


def _riders(rules, episode, log):
    """A name that ends in a number is of that class. As in the paper, waits start at decisions."""
    requests = episode.requests.set_index("request")
    pickups = log[log.kind == "pickup"].set_index("request")
    wait = ((pickups.time_s - pickups.decided_s) / 60).reindex(requests.index)
    base = np.array([each.base_fare for each in rules.classes])[requests.service_class]
    km, is_served = (requests.fare - base) / rules.fare_per_km, wait.notna()
    row = {
        "requests": len(requests),
        "served": 100 * is_served.mean(),
        "wait": wait.mean(),
        "km": km.mean(),
        "served_km": km[is_served].mean(),
        "rejected_km": km[~is_served].mean(),
    }
    for number in range(len(rules.classes)):
        own = wait[requests.service_class == number]
        row |= {f"served_{number + 1}": 100 * own.notna().mean(), f"wait_{number + 1}": own.mean()}
    return row


def _fleet(task, episode, log):
    """The shares of the own and of the hired vehicles' time on duty in each status."""
    vehicles, own = episode.vehicles.set_index("vehicle"), task.rules.vehicles
    # A preempted relocation's `arrive` is in the same second as the next job's `depart`.
    stops = log[log.kind.isin(["depart", "arrive", "pickup", "dropoff"])]
    stops = stops.sort_values(["vehicle", "time_s", "decided_s"], kind="stable")
    before_s = stops.groupby("vehicle").time_s.shift(fill_value=0)
    seconds = stops.time_s - np.maximum(before_s, stops.decided_s)
    status = stops.kind.astype(str).map(
        {"arrive": "rebalancing", "pickup": "fetching", "dropoff": "carrying"}
    )
    is_hired = stops.vehicle >= own
    status[
        is_hired & (status == "rebalancing") & (stops.node == stops.vehicle.map(vehicles.node))
    ] = "returning"
    fleets = {"own": (~is_hired, own * task.instance.horizon_s)}
    row = {"hired_used": stops.vehicle[is_hired & (stops.kind == "pickup")].nunique()}
    if task.rules.hires:
        on_duty_s = (vehicles.until_s - vehicles.from_s).iloc[own:].sum()
        fleets["hired"], row["hired_minutes"] = (is_hired, on_duty_s), on_duty_s / 60
    for fleet, (rows, total_s) in fleets.items():
        shares = 100 * seconds[rows].groupby(status[rows]).sum() / total_s
        shares["parked"] = 100 - shares.sum()
        row |= {f"{fleet}_{name}": shares.get(name, 0.0) for name in STATUSES}
    return row
