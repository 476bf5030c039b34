"""The recipe's table on downloads."""

import os
from typing import Literal, get_args
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from ridebench.common.documents import Document
from ridebench.common.errors import InputError

Dataset = Literal[
    "nyc-yellow",
    "nyc-green",
    "nyc-for-hire",
    "nyc-high-volume",
    "chicago-taxi",
    "chicago-ride-hail",
]
Service = Literal["tlc", "chicago", "overpass"]

_PUBLIC_URLS: dict[Service, str] = {
    "tlc": "https://d37ci6vzurychx.cloudfront.net",
    "chicago": "https://data.cityofchicago.org",
    "overpass": "https://overpass-api.de/api",
}
_URL_FORM = "Give http:// or https://, a host, and at most a port and a path."


class Download(Document):
    """Where and how to get the trips, zones and streets that are not given as files."""

    dataset: Dataset | None = None
    """The public trips to download. Their city decides which zones are downloaded."""
    tlc_url: str | None = None
    """The base URL of TLC's files. By default RIDEBENCH_TLC_URL, or else TLC's own."""
    chicago_url: str | None = None
    """The base URL of Chicago's portal. By default RIDEBENCH_CHICAGO_URL, or else the city's."""
    overpass_url: str | None = None
    """The base URL of the Overpass API. By default RIDEBENCH_OVERPASS_URL, or overpass-api.de."""
    timeout_s: float = Field(120, gt=0, le=3600)
    """How long a server may stay silent, in seconds."""
    retries: int = Field(5, ge=0, le=20)
    """How many times a request is repeated after a failure that may pass."""
    retry_wait_s: float = Field(2, ge=0, le=60)
    """The wait before the first retry, in seconds. It doubles each time, up to a minute."""
    page_rows: int = Field(50_000, ge=1, le=50_000)
    """The most trips asked of Chicago's portal in one request."""
    street_deadline_s: float = Field(600, gt=0, le=86_400)
    """How long to wait for the streets in all, retries included, in seconds."""
    street_coverage: float = Field(0.8, ge=0, le=1)
    """The least share of the area that must lie within 500 m of a downloaded street."""
    refresh: bool = False
    """Whether to download again what is in the cache, as publishers revise past months."""

    @field_validator("tlc_url", "chicago_url", "overpass_url")
    @classmethod
    def _is_a_base_url(cls, url: str | None) -> str | None:
        if url is not None and not _is_base_url(url):
            raise ValueError(f"this is not a base URL. {_URL_FORM}")
        return url

    def base_url(self, service: Service) -> str:
        """The recipe's URL of a service, or else the environment's, or else the public one."""
        variable = _variable(service)
        url = getattr(self, f"{service}_url") or os.environ.get(variable) or _PUBLIC_URLS[service]
        if not _is_base_url(url):
            # The value is not shown, as it may hold a password.
            raise InputError(f"{variable} is not a base URL. {_URL_FORM}")
        return url.rstrip("/")

    def is_trusted(self, service: Service) -> bool:
        """Whether the server is the public one, or one that the user's environment names.

        A recipe may be a stranger's, so its word alone earns a server no token.
        """
        own = (_PUBLIC_URLS[service], os.environ.get(_variable(service), ""))
        return address(self.base_url(service)) in [address(url) for url in own if _is_base_url(url)]

    def chosen_dataset(self, flag: str) -> Dataset:
        """The data set, without which the user has to give files with `flag`."""
        if self.dataset is None:
            raise InputError(
                f"The recipe names no data set to download. Give your own files with {flag}, or "
                f"set download.dataset to one of {', '.join(get_args(Dataset))}."
            )
        return self.dataset


def address(base_url: str) -> tuple[str, str, int, str]:
    """The scheme, host, port and path, which are equal for two spellings of one base URL."""
    parts = urlsplit(base_url)
    port = parts.port or (443 if parts.scheme == "https" else 80)
    return parts.scheme, parts.hostname or "", port, parts.path.rstrip("/")


def _variable(service: Service) -> str:
    return f"RIDEBENCH_{service.upper()}_URL"


def _is_base_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_address = bool((parts.hostname or "").strip(".")) and parts.port != 0
    except ValueError:
        return False
    has_extras = any(mark in "@?#\\" or mark.isspace() for mark in url)
    return parts.scheme in ("http", "https") and has_address and not has_extras
