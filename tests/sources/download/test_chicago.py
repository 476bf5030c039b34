import csv
import gzip
import logging
import traceback
from dataclasses import replace
from datetime import date, timedelta

import pytest

from ridebench.common.errors import InputError
from ridebench.sources.download.config import Download
from support.servers import ChicagoServer, altered, chicago_trips, cut, status

DAY = "2022-03-01"
TOKEN = "made-up-token-123"


def rows_of(path):
    with gzip.open(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


def ids(rows):
    return sorted(row["trip_id"] for row in rows)


def edited(old, new):
    return lambda reply: replace(reply, body=reply.body.replace(old, new))


@pytest.fixture
def trips(servers):
    """The taxi table, with 30 trips at midnight."""
    servers.chicago.tables["wrvz-psew"] = chicago_trips(DAY, 30, slots=1)
    return servers.chicago.tables["wrvz-psew"]


@pytest.mark.parametrize(
    ("dataset", "year", "before", "after"),
    [
        ("chicago-taxi", 2024, "wrvz-psew", "ajtu-isnz"),
        ("chicago-ride-hail", 2023, "m6dm-c72p", "n26f-ihde"),
        ("chicago-ride-hail", 2025, "n26f-ihde", "6dvr-xwnh"),
    ],
)
def test_each_side_of_a_seam_comes_from_its_own_table(fetch, servers, dataset, year, before, after):
    days = {before: f"{year - 1}-12-31", after: f"{year}-01-01"}
    both = [trip for day in [*days.values(), f"{year}-01-02"] for trip in chicago_trips(day, 96)]
    servers.chicago.tables = {before: both, after: both}
    paths = fetch(dataset, *days.values())
    assert [p.name for p in paths] == [f"{dataset}_{id}_{day}.csv.gz" for id, day in days.items()]
    assert [ids(rows_of(p)) for p in paths] == [ids(chicago_trips(d, 96)) for d in days.values()]
    assert {r.path for r in servers.chicago.requests} == {f"resource/{id}.csv" for id in days}


def test_a_server_that_stops_at_1000_rows_is_paged(fetch, servers, trips):
    trips[:] = chicago_trips(DAY, 2500)
    servers.chicago.most_rows = 1000
    assert ids(rows_of(*fetch("chicago-taxi", DAY))) == ids(trips)


def test_a_busy_day_needs_no_deep_offset(fetch, servers, trips):
    trips[:] = chicago_trips(DAY, 200)
    servers.chicago.deepest_offset = 0
    assert ids(rows_of(*fetch("chicago-taxi", DAY, page_rows=40))) == ids(trips)


def test_trips_of_one_time_are_neither_repeated_nor_lost(fetch, trips):
    assert ids(rows_of(*fetch("chicago-taxi", DAY, page_rows=7, retries=0))) == ids(trips)


def test_the_bytes_depend_only_on_the_trips(fetch, trips):
    (path,) = fetch("chicago-taxi", DAY)
    content = path.read_bytes()
    assert fetch("chicago-taxi", DAY, page_rows=7, refresh=True)[0].read_bytes() == content


def test_nulls_commas_and_line_breaks_survive(fetch, trips):
    del trips[1]["fare"]
    trips[1]["company"] = 'The "Café",\nInc'
    row = rows_of(*fetch("chicago-taxi", DAY))[1]
    assert (row["fare"], row["company"]) == ("", trips[1]["company"])


def test_other_weekdays_and_empty_days_are_left_out_even_offline(fetch, servers, trips):
    trips += chicago_trips("2022-03-02", 5)
    period = {"first": DAY, "last": "2022-03-15", "weekdays": [1]}
    paths = fetch("chicago-taxi", **period)
    assert [path.name for path in paths] == [f"chicago-taxi_wrvz-psew_{DAY}.csv.gz"]
    servers.chicago.stop()
    assert fetch("chicago-taxi", **period) == paths


def test_a_period_without_trips_is_refused(fetch, trips):
    with pytest.raises(InputError, match="has no trips"):
        fetch("chicago-taxi", "2022-04-01")


def test_the_newest_day_is_not_taken_for_whole(fetch, servers, cached):
    newest = date.today() - timedelta(days=30)
    whole = newest - timedelta(days=1)
    servers.chicago.tables["ajtu-isnz"] = chicago_trips(whole, 96) + chicago_trips(newest, 1)
    with pytest.raises(InputError, match=f"{newest} is not published in full"):
        fetch("chicago-taxi", whole, newest)
    assert cached() == [f"chicago-taxi_ajtu-isnz_{whole}.csv.gz"]


# Requests go: the count, pages of 10, the count again.
@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ([edited(b"30", b"31")], "counts 31 trips.*sent 30"),
        ([edited(b"30", b"29")], "counts 29 trips.*sent 30"),
        ([edited(b"30", b"many")], "did not answer with a count"),
        ([None] * 4 + [edited(b"30", b"31")], "revised during"),
        ([None, None, edited(b'"fare"', b'"price"')], "columns changed"),
        ([None, edited(b"03-01T00:00", b"03-02T00:00")], "other times"),
        ([None, cut(400)], "connection broke"),
        ([None, altered(cut_at=-5, states_length=False)], "cut off"),
        ([None, status(200, b"<html>Down for repairs</html>\n")], "Down for repairs"),
        ([None, status(202, b"{}")], "answered 202"),
        ([status(429)], "throttling"),
    ],
)
def test_a_faulty_day_is_refused_or_retried(fetch, servers, trips, cached, faults, message):
    servers.chicago.most_rows = 10
    servers.chicago.faults = list(faults)
    with pytest.raises(InputError, match=message):
        fetch("chicago-taxi", DAY, retries=0)
    assert cached() == []
    servers.chicago.faults = list(faults)
    assert ids(rows_of(*fetch("chicago-taxi", DAY))) == ids(trips)


def test_a_page_sent_twice_is_noticed(fetch, servers, trips):
    pages = []
    servers.chicago.most_rows = 10
    servers.chicago.faults = [None, lambda page: pages.append(page) or page, lambda _: pages[0]]
    with pytest.raises(InputError, match="two pages hold the same trip"):
        fetch("chicago-taxi", DAY, retries=0)


def test_a_withdrawn_table_is_reported_in_the_servers_words(fetch):
    with pytest.raises(InputError, match=r"wrvz-psew\.csv.*404.*No such data set"):
        fetch("chicago-taxi", DAY)


def test_a_demand_for_a_token_names_the_variable(fetch, servers):
    servers.chicago.faults = [status(403)]
    with pytest.raises(InputError, match="Put an app token in RIDEBENCH_CHICAGO_TOKEN"):
        fetch("chicago-taxi", DAY)


def test_the_token_goes_only_into_a_header(fetch, servers, trips, monkeypatch, caplog, tmp_path):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("RIDEBENCH_CHICAGO_TOKEN", f"{TOKEN}\n")
    servers.chicago.faults = [status(200, f"<p>Hello {TOKEN}</p>".encode())]
    fetch("chicago-taxi", DAY)
    assert {request.headers["X-App-Token"] for request in servers.chicago.requests} == {TOKEN}
    files = [(path, path.read_bytes()) for path in tmp_path.rglob("*") if path.is_file()]
    assert "Hello ***" in caplog.text
    assert TOKEN not in f"{caplog.text} {files} {[r.query for r in servers.chicago.requests]}"


@pytest.mark.parametrize(
    ("token", "faults", "message"),
    [
        (TOKEN, [], "Correct or unset RIDEBENCH_CHICAGO_TOKEN"),
        (TOKEN, [status(400, f"Bad {TOKEN}".encode())], r"Bad \*\*\*"),
        (f"{TOKEN}\nmore", [], "characters that no token has"),
    ],
    ids=["wrong", "echoed", "malformed"],
)
def test_no_error_shows_the_token(fetch, servers, monkeypatch, token, faults, message):
    monkeypatch.setenv("RIDEBENCH_CHICAGO_TOKEN", token)
    servers.chicago.token, servers.chicago.faults = "another", list(faults)
    with pytest.raises(InputError, match=message) as caught:
        fetch("chicago-taxi", DAY)
    assert TOKEN not in "".join(traceback.format_exception(caught.value))


def test_the_token_follows_a_redirect_only_on_its_own_server(fetch, servers, trips, monkeypatch):
    monkeypatch.setenv("RIDEBENCH_CHICAGO_TOKEN", TOKEN)
    count = "/resource/wrvz-psew.csv?$select=count(*)"
    with ChicagoServer() as other:
        other.tables = servers.chicago.tables
        places = [count, other.url + count]
        servers.chicago.faults = [status(302, headers={"Location": place}) for place in places]
        fetch("chicago-taxi", DAY)
    assert servers.chicago.requests[1].headers["X-App-Token"] == TOKEN
    assert [request.headers["X-App-Token"] for request in other.requests] == [None]


def test_a_server_that_only_the_recipe_names_gets_no_token(fetch, servers, trips, monkeypatch):
    monkeypatch.setenv("RIDEBENCH_CHICAGO_TOKEN", TOKEN)
    with ChicagoServer() as other:
        other.tables, other.faults = servers.chicago.tables, [status(403)]
        with pytest.raises(InputError, match="name it in RIDEBENCH_CHICAGO_URL"):
            fetch("chicago-taxi", DAY, chicago_url=other.url)
        fetch("chicago-taxi", DAY, chicago_url=other.url)
    assert {request.headers["X-App-Token"] for request in other.requests} == {None}
    # The same host on another port: the cached day is not this server's.
    fetch("chicago-taxi", DAY, chicago_url=servers.chicago.url + "/")
    assert {request.headers["X-App-Token"] for request in servers.chicago.requests} == {TOKEN}


@pytest.mark.parametrize(
    ("url", "is_trusted"),
    [
        ("https://Data.CityOfChicago.org:443/", True),
        ("http://data.cityofchicago.org", False),
        ("https://data.cityofchicago.org:8443", False),
        ("https://data.cityofchicago.org.example", False),
    ],
)
def test_only_the_portals_own_address_is_trusted(url, is_trusted):
    assert Download(chicago_url=url).is_trusted("chicago") == is_trusted
