"""Alonso-Mora et al. (2017): service by fleet size and capacity, with a wait of five minutes."""

import argparse

import ridebench

FLEETS, CAPACITIES = (1000, 2000, 3000), (1, 4, 10)
# They count requests and not passengers, so seats must not be the limit.
SEATS_A_PARTY = 6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("day", help="an instance of a real day of Manhattan, with pooling = 'any'")
    task = ridebench.load(parser.parse_args().day).task()
    print("| Vehicles | Capacity | Served % | Wait s | Delay s | km a vehicle |")
    for vehicles in FLEETS:
        for capacity in CAPACITIES:
            rules = {
                "vehicles": vehicles,
                "max_groups": capacity,
                "seats": SEATS_A_PARTY * capacity,
            }
            day = ridebench.evaluate(task.replace(**rules), "insertion").episodes.iloc[0]
            print(
                f"| {vehicles:,} | {capacity} | {100 * day.service_rate:.1f} "
                f"| {day.mean_wait_s:.0f} | {day.mean_delay_s:.0f} | {day.km / vehicles:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
