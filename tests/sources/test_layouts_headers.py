"""One made-up trip under each header that TLC and Chicago have published."""

import re
from datetime import datetime

import pytest

from ridebench.common.tabular.workspace import open_workspace
from ridebench.sources.config import Reading
from ridebench.sources.read import open_trip_table, read_trips, type_trips

METER = "passenger_count,trip_distance"
POINTS = "pickup_longitude,pickup_latitude,rate_code,dropoff_longitude,dropoff_latitude"
ZONES = "PULocationID,DOLocationID"
TIMES = "pickup_datetime,dropoff_datetime"
CHICAGO = (
    "Trip ID,Trip Start Timestamp,Trip End Timestamp,Trip Seconds,Trip Miles,Pickup Census Tract,"
    "Dropoff Census Tract,Pickup Community Area,Dropoff Community Area,Fare,{},"
    "Pickup Centroid Latitude,Pickup Centroid Longitude,Dropoff Centroid Latitude,"
    "Dropoff Centroid Longitude,Dropoff Centroid  Location"
)
SODA = CHICAGO.format("Tips").lower().replace(" ", "_")
# The layout, its header, and how many of the eleven values it gives.
HEADERS = {
    "yellow 2009": (
        "nyc-yellow",
        f"Trip_Pickup_DateTime,Trip_Dropoff_DateTime,{METER},Start_Lon,Start_Lat,End_Lon,End_Lat,"
        "Fare_Amt",
        9,
    ),
    "yellow 2014": ("nyc-taxi", f"{TIMES},{METER},{POINTS},fare_amount".replace(",", ", "), 9),
    "yellow 2015": (
        "nyc-yellow",
        f"tpep_pickup_datetime,tpep_dropoff_datetime,{METER},{POINTS},fare_amount",
        9,
    ),
    "yellow 2017": (
        "nyc-yellow",
        f"tpep_pickup_datetime,tpep_dropoff_datetime,{METER},{ZONES},fare_amount",
        7,
    ),
    "green 2014": (
        "nyc-green",
        f"lpep_pickup_datetime,Lpep_dropoff_datetime,{POINTS},{METER},Fare_amount,Trip_type ",
        9,
    ),
    "green 2017": (
        "nyc-green",
        f"lpep_pickup_datetime,lpep_dropoff_datetime,{ZONES},{METER},fare_amount",
        7,
    ),
    "for-hire 2015": ("nyc-for-hire", "Dispatching_base_num,Pickup_date,locationID", 2),
    "for-hire 2018": ("nyc-for-hire", f"Pickup_DateTime,DropOff_datetime,{ZONES},SR_Flag", 4),
    "for-hire 2019": ("nyc-for-hire", f"dispatching_base_num,{TIMES},{ZONES},SR_Flag", 4),
    "high-volume csv": ("nyc-high-volume", f"hvfhs_license_num,{TIMES},{ZONES},SR_Flag", 4),
    "high-volume": (
        "nyc-high-volume",
        f"hvfhs_license_num,request_datetime,{TIMES},{ZONES},trip_miles,trip_time,"
        "base_passenger_fare,tips",
        6,
    ),
    "portal taxi": ("chicago-taxi", CHICAGO.format("Taxi ID,Tips,Extras"), 10),
    "portal ride-hail": ("chicago-ride-hail", CHICAGO.format("Tip,Trips Pooled"), 10),
    "soda": ("chicago-taxi", SODA, 10),
    "bigquery": (
        "chicago-taxi",
        SODA.replace("trip_id", "unique_key").replace("centroid_", ""),
        10,
    ),
}
START = datetime(2018, 3, 14, 8)
# Patterns of names, the cell under the first that matches, and what it is read as.
CELLS = {
    "pickup_date|start time|start_time": (START, "pickup_time", START),
    "dropoff_date|end.timestamp": ("2018-03-14 08:10:00", "seconds", 600),
    "trip.(seconds|time)": (600, "seconds", 600),
    "distance|miles": (2, "meters", 3218.688),
    "fare": (9.5, "fare", 9.5),
    "passenger": (3, "passengers", 3),
    "(pickup|start).*lon": (-73.9, "pickup_lon", -73.9),
    "(pickup|start).*lat": (40.7, "pickup_lat", 40.7),
    "(dropoff|end).*lon": (-73.8, "dropoff_lon", -73.8),
    "(dropoff|end).*lat": (40.8, "dropoff_lat", 40.8),
    "^(pu)?locationid|pickup.community": (8, "pickup_zone", 8),
    "dolocationid|dropoff.community": (32, "dropoff_zone", 32),
    "": ("", None, None),
}


def _cells(header):
    return [
        next(cell for pattern, cell in CELLS.items() if re.search(pattern, name.lower()))
        for name in header.split(",")
    ]


@pytest.mark.parametrize(("layout", "header", "values"), HEADERS.values(), ids=HEADERS)
def test_every_published_header_is_recognised_and_read(tmp_path, layout, header, values):
    """With the line ends and the surplus fields of TLC's original files."""
    path, cells = tmp_path / "trips.csv", _cells(header)
    path.write_bytes(f"{header}\n\r\n{','.join(str(cell) for cell, *_ in cells)},,\r\n".encode())
    expected = {column: value for _, column, value in cells if column}
    assert len(expected) == values
    assert read_trips(path).iloc[0].dropna().to_dict() == expected
    with open_workspace() as workspace, open_trip_table(workspace, path, Reading()) as table:
        assert type_trips(table, Reading()).layout.name == layout


def test_only_the_row_with_an_extra_field_is_left_out(tmp_path, caplog):
    header = HEADERS["yellow 2014"][1]
    row = ",".join(str(cell) for cell, *_ in _cells(header))
    (tmp_path / "trips.csv").write_text(f"{header}\n{row}\n{row.replace(',,', ',,,')}\n{row}\n")
    assert read_trips(tmp_path / "trips.csv")["fare"].tolist() == [9.5, 9.5]
    assert "row 2 does not have the 10 fields" in caplog.text
