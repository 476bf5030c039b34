"""Measure the parts of the spread of real durations, and the engine's at the estimated noise."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ridebench
from ridebench.fitting.traffic_noise import partners, spread
from ridebench.policies.registry import load_policy
from ridebench.verifier.drive import CalmDrive, TrafficDrive, Way
from ridebench.verifier.roads import road_map

ZONES = "manhattan-zones-2018-v1"
PLAYED = (ZONES, "chicago-areas-2022-v1", "manhattan-regions-2019-v1")
DAYS = 30


def spreads(trips):
    """The spread within a pair and hour, and the part of its variance that a day's trips share."""
    columns = {name: trips[name].to_numpy() for name in trips}
    ends, logs = (columns["origin"], columns["destination"]), np.log(columns["seconds"])
    one, other = partners(columns, *ends)
    between = pd.Series(logs[one] - logs[other], one)
    one, other = partners(columns | {"day": np.zeros(len(trips))}, columns["day"], *ends)
    within = pd.Series(logs[one] - logs[other], one)
    # The same trips on both sides, because busy pairs are short, and so have more spread.
    both = pd.concat([within, between], axis=1, join="inner").to_numpy()
    shared = 1 - (spread(both[:, 0]) / spread(both[:, 1])) ** 2
    return (
        f"a spread of {spread(between.to_numpy()):.3f} in {len(between):,} trips; "
        f"{shared:.0%} of the variance is shared within a day, in {len(both):,} trips"
    )


def real_trips(data):
    """Manhattan's weekdays of two years, since few of the sampled trips share a day and a cell."""
    files = sorted(data.glob("nyc/yellow_1in1000/*201[89]*"))
    trips = pd.concat(map(ridebench.read_trips, files))
    trips = trips.rename(columns={"pickup_zone": "origin", "dropoff_zone": "destination"})
    zones = ridebench.load(ZONES).nodes.zone
    is_inside = trips.origin.isin(zones) & trips.destination.isin(zones)
    is_ride = (trips.origin != trips.destination) & (trips.seconds > 0)
    trips = trips[is_inside & is_ride & (trips.pickup_time.dt.day_of_week < 5)]
    day, second = np.divmod(trips.pickup_time.to_numpy("datetime64[s]").astype(int), 86_400)
    return trips[["origin", "destination", "seconds"]].astype(int).assign(day=day, second=second)


def played_trips(instance, noise):
    task = instance.task("default").replace(traffic_noise=noise)
    simulator, policy = ridebench.Simulator(task), load_policy("myopic", task)
    rides = []
    for number in range(DAYS * 86_400 // instance.horizon_s):
        state = simulator.reset("train", number)
        policy.reset(simulator.briefing)
        while state is not None:
            state = simulator.step(policy.decide(state))
        events = simulator.events
        start, end = (events[events.kind == k].set_index("request") for k in ("pickup", "dropoff"))
        day, second = np.divmod(instance.start_s + start.time_s, 86_400)
        ride = {"origin": start.node, "destination": end.node, "seconds": end.time_s - start.time_s}
        rides.append(pd.DataFrame(ride | {"day": number * DAYS + day, "second": second}))
    return pd.concat(rides).astype(int)


def mean_ride(instance, noise, days=500):
    """The time of one day's rides in many days' traffic, as a share of the planned time."""
    task = instance.task("default").replace(traffic_noise=noise)
    roads, requests = road_map(task), task.episode("train", 0).requests.astype(int)
    start, end, from_s = requests[["origin", "destination", "time_s"]].to_numpy().T
    way = Way(start, end, roads.legs(start, end, is_ride=True)[0], from_s)
    sectors = instance.nodes.sector.to_numpy()
    drives = (TrafficDrive(roads, sectors, task._traffic("train", day)) for day in range(days))
    real_s = np.mean([(drive.arrival_s(way) - from_s).sum() for drive in drives])
    return real_s / (CalmDrive(roads).arrival_s(way) - from_s).sum()


def zones_of_2009(data):
    """The estimate from the trips of Manhattan's grid, when they are placed on zones."""
    with tempfile.TemporaryDirectory() as scratch:
        instance = ridebench.build(
            ZONES.removesuffix("-v1"),
            Path(scratch) / "zones",
            trips=data / "nyc/yellow_1in1000/*2009*",
            zones=data / "nyc/zones/taxi_zones.zip",
            overrides={"sample": 0.001, "episodes": 1, "dates": ["2009-01-01", "2009-12-31"]},
        )
        return instance.manifest["fit"]["traffic_noise"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of source files")
    data = parser.parse_args().data
    grid = ridebench.load("manhattan-grid-2009-v1").manifest["fit"]["traffic_noise"]
    print("2009 on zones:", zones_of_2009(data))
    print("2009 on the grid:", grid)
    print("Real trips on Manhattan's zones:", spreads(real_trips(data)))
    for instance in map(ridebench.load, PLAYED):
        noise = instance.manifest["fit"]["traffic_noise"]
        print(
            f"{instance.id} at {noise['value']}, whose real spread is {noise['real_spread']}:",
            spreads(played_trips(instance, noise["value"])),
        )
        print("  Mean ride:", {one: f"{mean_ride(instance, one):.3f}" for one in (0.43, 1)})


if __name__ == "__main__":
    main()
