"""Loopback stand-ins for TLC's file server, Chicago's portal and Overpass.

    with serving(tmp_path / "cache") as servers:
        servers.tlc.files["trip-data/yellow_tripdata_2018-03.parquet"] = path.read_bytes()
        servers.chicago.tables["wrvz-psew"] = chicago_trips("2022-03-01", 100)
        servers.overpass.elements = street_grid(-74.0, 40.7, -73.98, 40.72)
        servers.tlc.faults = [status(503), cut(100)]  # one for each of the next requests

`serving` sets the environment, so commands in child processes use these servers too.
"""

import csv
import hashlib
import io
import json
import operator
import random
import re
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

ACCESS_DENIED = b'<?xml version="1.0"?><Error><Code>AccessDenied</Code></Error>'


@dataclass
class Reply:
    status: int = 200
    body: bytes = b""
    headers: dict = field(default_factory=dict)
    cut_at: int | None = None
    """How many bytes of the body are sent before the connection closes."""
    states_length: bool = True
    delay_s: float = 0
    pause_s: float = 0
    """The pause after each byte, headers included."""

    def encode(self):
        length = {"Content-Length": len(self.body)} if self.states_length else {}
        headers = {"Connection": "close", **length, **self.headers}
        lines = [f"HTTP/1.1 {self.status} -", *(f"{k}: {v}" for k, v in headers.items()), "", ""]
        return "\r\n".join(lines).encode() + self.body[: self.cut_at]


# A fault turns the right reply into the one that is sent.
def status(code, body=b"", headers=None):
    return lambda _: Reply(code, body, headers or {})


def altered(**changes):
    return lambda reply: replace(reply, **changes)


def cut(size):
    return altered(cut_at=size)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        query = dict(parse_qsl(url.query or form))
        request = SimpleNamespace(path=url.path.lstrip("/"), query=query, headers=self.headers)
        reply = self.server.respond(request)
        data = reply.encode()
        step = 1 if reply.pause_s else len(data)
        self.server.stopping.wait(reply.delay_s)
        with suppress(ConnectionError):
            for start in range(0, len(data), step):
                self.wfile.write(data[start : start + step])
                if self.server.stopping.wait(reply.pause_s):
                    break

    do_POST = do_GET


class Server(ThreadingHTTPServer):
    """Keeps `requests`, and passes each reply through the next of `faults` unless that is None."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.faults = [], []
        self.stopping = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()

    def respond(self, request):
        self.requests.append(request)
        fault = self.faults.pop(0) if self.faults else None
        reply = self.answer(request)
        return fault(reply) if fault else reply

    def stop(self):
        """From now on connections are refused, as when offline."""
        self.stopping.set()
        self.shutdown()
        self.server_close()

    def __exit__(self, *_):
        self.stop()


class TlcServer(Server):
    """Serves `files` by path, with ETags and ranges. Any other path answers 403."""

    def __init__(self):
        super().__init__()
        self.files = {"misc/taxi_zone_lookup.csv": b"LocationID,Borough,Zone\n1,North,Mill\n"}
        self.heeds_if_range = True

    def answer(self, request):
        if (body := self.files.get(request.path)) is None:
            return Reply(403, ACCESS_DENIED)
        headers = {"ETag": f'"{hashlib.sha256(body).hexdigest()[:32]}"'}
        wanted = re.fullmatch(r"bytes=(\d+)-", request.headers.get("Range", ""))
        is_same = request.headers.get("If-Range", headers["ETag"]) == headers["ETag"]
        if not wanted or (self.heeds_if_range and not is_same):
            return Reply(200, body, headers)
        start, size = int(wanted[1]), len(body)
        if start >= size:
            return Reply(416, b"", {"Content-Range": f"bytes */{size}"})
        headers["Content-Range"] = f"bytes {start}-{size - 1}/{size}"
        return Reply(206, body[start:], headers)


class ChicagoServer(Server):
    """SODA 2.1 over `tables` (id to a list of dicts), and `areas` (GeoJSON bytes).

    Rows that the order leaves tied are shuffled for each request.
    """

    def __init__(self):
        super().__init__()
        self.tables, self.areas = {}, None
        self.most_rows = self.deepest_offset = 50_000
        self.token = None
        """If set, a request with another token is denied."""

    def answer(self, request):
        token = request.headers.get("X-App-Token")
        if token and self.token not in (None, token):
            return _soda_error(403, f"Invalid app token {token}")
        if request.path == "resource/igwz-8jzy.geojson" and self.areas:
            return Reply(200, self.areas)
        table = self.tables.get(request.path.removeprefix("resource/").removesuffix(".csv"))
        if table is None:
            return _soda_error(404, "No such data set")
        if int(request.query.get("$offset", 0)) > self.deepest_offset:
            return _soda_error(500, "The query took too long")
        try:
            return Reply(200, _csv(self._select(table, request.query)))
        except (KeyError, ValueError):
            return _soda_error(400, "Could not parse the query")

    def _select(self, table, query):
        rows = [{":id": number, **row} for number, row in enumerate(table)]
        for term in query["$where"].split(" AND ") if "$where" in query else []:
            name, sign, time = term.split()
            holds = {">=": operator.ge, "<": operator.lt}[sign]
            limit = datetime.fromisoformat(time.strip("'"))
            rows = [row for row in rows if holds(datetime.fromisoformat(row[name]), limit)]
        if query.get("$select") == "count(*)":
            return [["count"], [len(rows)]]
        random.Random(len(self.requests)).shuffle(rows)
        if "$order" in query:
            rows.sort(key=operator.itemgetter(*query["$order"].split(",")))
        size = min(int(query.get("$limit", 1000)), self.most_rows)
        page = rows[int(query.get("$offset", 0)) :][:size]
        columns = list(table[0]) if table else ["trip_start_timestamp"]
        return [columns, *([row.get(name) for name in columns] for row in page)]


class OverpassServer(Server):
    """Answers every query with `elements`."""

    def __init__(self):
        super().__init__()
        self.elements = []

    def answer(self, request):
        if request.path != "interpreter" or "[out:json]" not in request.query.get("data", ""):
            return Reply(400, b"<html><p>Error: parse error</p></html>")
        return Reply(200, json.dumps({"version": 0.6, "elements": self.elements}).encode())


@contextmanager
def serving(cache):
    """Start the three servers, and point ridebench at them and at the folder `cache`."""
    with (
        TlcServer() as tlc,
        ChicagoServer() as chicago,
        OverpassServer() as overpass,
        pytest.MonkeyPatch.context() as patch,
    ):
        servers = SimpleNamespace(tlc=tlc, chicago=chicago, overpass=overpass)
        for name, server in vars(servers).items():
            patch.setenv(f"RIDEBENCH_{name.upper()}_URL", server.url)
        patch.setenv("RIDEBENCH_CACHE", str(cache))
        patch.setenv("no_proxy", "127.0.0.1")
        patch.delenv("RIDEBENCH_CHICAGO_TOKEN", raising=False)
        yield servers


def chicago_trips(day, count, slots=96):
    """Made-up taxi trips between areas 1 to 4, over the day's first `slots` quarter hours."""

    def stamp(slot):
        time = datetime.fromisoformat(str(day)) + timedelta(minutes=15 * slot)
        return time.isoformat(timespec="milliseconds")

    return [
        {
            "trip_id": f"{day}-{number}",
            "trip_start_timestamp": stamp(number % slots),
            "trip_end_timestamp": stamp(number % slots + 1),
            "trip_seconds": 600 + number % 7 * 60,
            "trip_miles": 2 + number % 5 / 2,
            "pickup_community_area": 1 + number % 4,
            "dropoff_community_area": 1 + number // 4 % 4,
            "fare": 8 + number % 5,
            "company": "Lake, Shore & Co",
        }
        for number in range(count)
    ]


def street_grid(west, south, east, north, size=6):
    """Overpass elements of `size` by `size` crossings, joined by two-way streets."""
    ids = np.arange(1, size * size + 1).reshape(size, size)
    nodes = [
        {"type": "node", "id": int(ids[row, column]), "lon": float(lon), "lat": float(lat)}
        for row, lat in enumerate(np.linspace(south, north, size))
        for column, lon in enumerate(np.linspace(west, east, size))
    ]
    tags = {"highway": "residential", "maxspeed": "25 mph"}
    ways = [
        {"type": "way", "id": number, "nodes": line.tolist(), "tags": tags}
        for number, line in enumerate([*ids, *ids.T], start=1)
    ]
    return nodes + ways


def _soda_error(code, message):
    return Reply(code, json.dumps({"error": True, "message": message}).encode())


def _csv(rows):
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
