import ridebench


def test_a_trip_may_cross_midnight_when_both_times_share_a_date(tmp_path):
    rows = [
        "day,leave,reach,a,b",
        "2023-05-08,23:55:00,00:05:00,1,2",
        "2023-05-08,10:00:00,10:07:00,1,2",
    ]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    columns = {"pickup_time": ["day", "leave"], "dropoff_time": ["day", "reach"]}
    columns |= {"pickup_zone": "a", "dropoff_zone": "b"}
    assert ridebench.read_trips(tmp_path / "t.csv", columns=columns).seconds.tolist() == [600, 420]
