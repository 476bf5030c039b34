"""Play the references on a real day that the fit never saw, and on days drawn at its volume.

docs/explanation/real-day.md has the results. Give --data, and name the parts to run: `scale` takes
some minutes, and `whole-day` several times as long.
"""

import re
import tomllib
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from rebuild_instances import INSTANCES, source_files
from reproducing import lead, mean, print_table, reproduce

import ridebench
from ridebench.instance.sampling import DemandModel
from ridebench.instance.streams import Stream
from ridebench.policies.registry import suited_to

CITY = "manhattan-city-2015-v1"
DATE = "2015-12-01"
# The files and the recipe's overrides that give each set of real trips.
TRIPS = {
    "real-day": ({"trips": f"nyc/whole_day_2015/yellow_{DATE}.parquet"}, {"dates": [DATE, DATE]}),
    "fitted-trips": ({}, {"sample": 0.001}),
}
EPISODES = 5
COLUMNS = ["time_s", "origin", "destination", "passengers", "fare"]


def placed_trips(study, name):
    """Real trips, cleaned as the fit's were, on the city's nodes."""
    if study.data is None:
        raise SystemExit("Give the folder of source files with --data.")
    city, file = ridebench.load(CITY), study.out / "cleaned.parquet"
    sources = tomllib.loads((INSTANCES / "sources.toml").read_text(encoding="utf-8"))
    inputs, keys = TRIPS[name]
    files = source_files(sources[CITY] | inputs, study.data)
    # Only the cleaned trips of this build are used, so it fits as little as it can.
    keys = keys | {"episodes": 1, "fit.kmh": 15, "fit.fare.base": 1}
    grid = ridebench.build(
        CITY[:-3], study.out / "grid", overrides=keys, cleaned=file, overwrite=True, **files
    )
    if not grid.nodes.equals(city.nodes):
        raise SystemExit(f"The zones and streets in {study.data} give another grid than {CITY}.")
    trips = pd.read_parquet(file).query("outcome == 'kept'").reset_index(drop=True)
    trips["time_s"] = (trips.pickup_time - trips.pickup_time.dt.normalize()).dt.total_seconds()
    trips = trips.astype(dict.fromkeys(COLUMNS[:-1], int))
    briefing = ridebench.Simulator(city.task()).briefing
    typical = briefing.typical_fares(trips.origin, trips.destination, trips.time_s).round(2)
    # The file names each repair, but holds the values as they were read.
    trips["fare"] = trips.fare.mask(trips.repairs.str.contains("bad_fare"), typical)
    trips["seconds"] = trips.seconds.mask(trips.repairs.str.contains("bad_duration|bad_speed"))
    return trips.assign(passengers=trips.passengers.clip(lower=1))[[*COLUMNS, "seconds"]]


def real_trips(study, task, name="real-day"):
    """Those within the task's hours, in seconds from midnight."""
    trips, start_s = study.kept(name, lambda: placed_trips(study, name)), task.instance.start_s
    is_within = trips.time_s.between(start_s, start_s + task.instance.horizon_s, "left")
    return trips[is_within].reset_index(drop=True)


def drawn_day(task, count, number):
    """So many requests from the models, which is how a day is drawn once its volume is."""
    models = DemandModel(task.instance._tables, task.instance._travel)
    requests = pd.DataFrame(models.draw(Stream("beside the real day", number), count))
    return requests.assign(time_s=requests.time_s + task.instance.start_s)


def kilometres(task, day):
    return task.instance.travel_meters(day.origin, day.destination) / 1000


def with_lengths_of(model, task, count, number):
    """A drawn day whose paths are spread over steps of 500 m as those of `model` are."""
    pool = drawn_day(task, 10 * count, number)
    wanted, steps = (pd.Series(kilometres(task, day) // 0.5) for day in (model, pool))
    weights = steps.map(wanted.value_counts() / steps.value_counts()).fillna(0).to_numpy()
    rows = np.random.default_rng(number).choice(len(pool), count, False, weights / weights.sum())
    return pool.iloc[np.sort(rows)]


def on_days(study, task, name, day_of):
    """The task with `day_of(number)` as its test days, and the published models as its briefing."""
    folder = study.out / f"{re.sub('[^a-z]+', '-', name)}-{task.digest[:12]}"
    if not folder.exists():
        days = [day_of(n)[COLUMNS].assign(episode=n) for n in range(study.size(EPISODES, 2))]
        ridebench.create(folder, like=CITY, requests=pd.concat(days, ignore_index=True))
    return ridebench.load(folder).task(task.setting)


def city_task(study, setting):
    task = ridebench.load(CITY).task(setting)
    return task.replace(window={"from_s": 64_800, "until_s": 65_100}) if study.quick else task


def shares(study, task, policies):
    """A column of shares in percent for each policy, with a row for each episode."""
    count = task.instance.test_episodes
    return pd.DataFrame({name: 100 * study.played(task, name, count).share for name in policies})


def distance(one, other):
    """The total variation distance between two samples of labels."""
    counts = [pd.Series(labels).value_counts(normalize=True) for labels in (one, other)]
    return counts[0].sub(counts[1], fill_value=0).abs().sum() / 2


def requests(study):
    """The real day beside a drawn one of its volume."""
    task = city_task(study, "default")
    city, real = task.instance, real_trips(study, task)
    days = real, drawn_day(task, len(real), 0), drawn_day(task, len(real), 1)
    sector = city.nodes.sector.to_numpy()
    for day in days:
        day["km"] = kilometres(task, day)
        at_s = day.time_s - city.start_s
        day["minutes"] = city.travel_seconds(day.origin, day.destination, at_s) / 60
        day["pair"] = sector[day.origin] * len(sector) + sector[day.destination]
    means = {"km": "path, km", "minutes": "planned ride, minutes", "fare": "fare, $"}
    means["passengers"] = "passengers"
    print_table(
        [f"Mean of {len(real):,} requests", "Real", "Drawn"],
        [[text, *(f"{day[key].mean():.2f}" for day in days[:2])] for key, text in means.items()],
    )
    labels = {
        "hour": lambda day: day.time_s // 3600,
        "zone of the pickup": lambda day: sector[day.origin],
        "cell of the pickup": lambda day: day.origin,
        "pair of zones": lambda day: day.pair,
        "path, in steps of 500 m": lambda day: day.km // 0.5,
        "fare, in steps of $2": lambda day: day.fare // 2,
    }
    print_table(
        ["Distance by", "Real to drawn", "Drawn to drawn"],
        [
            [text, *(f"{distance(of(day), of(days[1])):.3f}" for day in days[::2])]
            for text, of in labels.items()
        ],
    )
    by_hours = [day.groupby(day.time_s // 7200 * 2).size() for day in days[:2]]
    slowness = (real.seconds / 60 / real.minutes).groupby(real.time_s // 7200 * 2).median()
    print_table(
        ["Hours", "Real requests", "Drawn", "Real over planned duration"],
        [
            [f"{hour} to {hour + 2}", *(f"{one[hour]:,}" for one in by_hours), f"{ratio:.2f}"]
            for hour, ratio in slowness.items()
        ],
    )


def compare(study, setting):
    task = city_task(study, setting)
    day, policies = real_trips(study, task), study.size(suited_to(task), ["nearest", "insertion"])
    real = shares(study, on_days(study, task, "real", lambda _: day), policies)
    drawn = on_days(study, task, "drawn", lambda number: drawn_day(task, len(day), number))
    drawn = shares(study, drawn, policies)
    order = drawn.mean().sort_values(ascending=False).index
    places = real.mean().rank(ascending=False, method="min").astype(int)
    print(f"{task.name}: {len(day):,} requests and {task.rules.vehicles:,} vehicles.\n")
    print_table(
        ["Policy", "Drawn days", "Real day", "Real less drawn", "Place on the real day"],
        [
            [f"`{p}`", mean(drawn[p]), mean(real[p]), lead(real[p], drawn[p]), places[p]]
            for p in order
        ],
    )
    pairs = list(combinations(order, 2))
    swapped = [(one, other) for one, other in pairs if places[one] > places[other]]
    print(f"{len(pairs) - len(swapped)} of {len(pairs)} pairs of policies keep their order.\n")
    if swapped:
        print_table(
            ["Pair that swaps", "Lead on drawn days", "Lead on the real day"],
            [
                [f"`{a}` over `{b}`", *(lead(days[a], days[b], "+.2f") for days in (drawn, real))]
                for a, b in swapped
            ],
        )


def scale(study):
    """The references on the suite's hours."""
    compare(study, "scale")


def causes(study):
    """Days between the drawn ones and the real one, to show which difference moves the shares."""
    task = city_task(study, "scale")
    real, fitted = real_trips(study, task), real_trips(study, task, "fitted-trips")
    briefing, at_s = ridebench.Simulator(task).briefing, real.time_s - task.instance.start_s
    draw_fares = partial(briefing.draw_fares, real.origin, real.destination, at_s)
    days = {
        "drawn": partial(drawn_day, task, len(real)),
        "drawn, with the lengths of the fitted trips": partial(
            with_lengths_of, fitted, task, len(real)
        ),
        "drawn, with the lengths of the real day": partial(with_lengths_of, real, task, len(real)),
        "real, with drawn fares": lambda number: real.assign(fare=draw_fares(seed=number)),
        "real": lambda _: real,
    }
    policies, rows = ["myopic", "insertion"], []
    for name, day_of in days.items():
        played = shares(study, on_days(study, task, name, day_of), policies)
        km = kilometres(task, day_of(0)).mean()
        rows.append([name, f"{km:.2f}", *(mean(played[policy]) for policy in policies)])
    print_table(["Days", "Mean path, km", *(f"`{policy}`" for policy in policies)], rows)


def whole_day(study):
    """The references on all 24 hours."""
    compare(study, "default")


PARTS = [requests, scale, causes, whole_day]

if __name__ == "__main__":
    reproduce("real-day", __doc__, PARTS)
