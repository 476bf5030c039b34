import io
from datetime import date
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tenacity

from ridebench.sources.download.config import Download
from ridebench.sources.download.fetch import fetch_trips
from support.servers import serving


@pytest.fixture(autouse=True)
def servers(tmp_path):
    """Used by every test, so that none can reach a public server."""
    with serving(tmp_path / "cache") as running:
        yield running


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The waits between retries, which are noted and skipped."""
    noted = []
    monkeypatch.setattr(tenacity.nap, "time", SimpleNamespace(sleep=noted.append))
    return noted


@pytest.fixture
def cached(tmp_path):
    """Lists the names of the finished downloads."""
    return lambda: sorted(path.name for path in (tmp_path / "cache").glob("downloads/*/[!.]*"))


@pytest.fixture
def fetch():
    """`fetch_trips` with dates as text. By default, one day of yellow trips."""

    def call(dataset="nyc-yellow", first="2018-03-05", last=None, weekdays=range(7), **options):
        dates = date.fromisoformat(str(first)), date.fromisoformat(str(last or first))
        return fetch_trips(Download(dataset=dataset, **options), dates, weekdays)

    return call


@pytest.fixture
def publish(servers):
    """Puts a made-up month on TLC's server, and returns its bytes."""

    def call(month="2018-03", prefix="yellow", rows=500):
        file = io.BytesIO()
        pq.write_table(pa.table({"month": [month] * rows, "fare_amount": range(rows)}), file)
        servers.tlc.files[f"trip-data/{prefix}_tripdata_{month}.parquet"] = file.getvalue()
        return file.getvalue()

    return call
