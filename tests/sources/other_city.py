"""A made-up European city of nine square districts, and its trips as a spreadsheet saves them."""

import json
import random
from datetime import datetime, timedelta

DISTRICTS = {f"{'ABC'[n // 3]}-{n % 3 + 1}": (n % 3, n // 3) for n in range(9)}
_WEST, _SOUTH, _WIDTH, _HEIGHT = 16.3, 48.15, 0.03, 0.02


def write_city(folder, trips_a_day=300, days=14):
    """Write the trips and the districts, and return both paths."""
    rng, lines = random.Random(1), ["Fahrt;Abfahrt;Ankunft;Startbezirk;Zielbezirk;Strecke (km)"]
    for number in range(trips_a_day * days):
        origin, destination = rng.sample(sorted(DISTRICTS), 2)
        km = 2.2 * sum(
            abs(a - b) for a, b in zip(*map(DISTRICTS.get, (origin, destination)), strict=True)
        )
        start = datetime(2024, 3, 4) + timedelta(number // trips_a_day, rng.randrange(86_400))
        end = start + timedelta(seconds=round(km * rng.uniform(110, 130)))
        times = ";".join(f"{time:%d/%m/%Y %H:%M:%S}" for time in (start, end))
        lines.append(f"{number};{times};{origin};{destination};{km:.1f}".replace(".", ","))
    trips, zones = folder / "Fahrten März.csv", folder / "bezirke.geojson"
    trips.write_text("\r\n".join(lines), encoding="cp1252")
    features = [_square(name, *place) for name, place in DISTRICTS.items()]
    zones.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return trips, zones


def _square(name, column, row):
    corners = [
        [round(_WEST + (column + x) * _WIDTH, 6), round(_SOUTH + (row + y) * _HEIGHT, 6)]
        for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    ]
    return {
        "type": "Feature",
        "properties": {"nummer": 3 * row + column, "kennung": name},
        "geometry": {"type": "Polygon", "coordinates": [corners]},
    }
