"""Filling the page's templates."""

import base64
import re
from typing import Any, Final

import jinja2
from markupsafe import Markup

from ridebench.common.version import __version__
from ridebench.reporting.contents import Contents, Section
from ridebench.reporting.figures.maps import NetworkMap
from ridebench.reporting.merging import folder_names
from ridebench.reporting.page.board_view import board_view
from ridebench.reporting.page.card_view import card_view
from ridebench.reporting.page.operations_view import operations_view
from ridebench.reporting.table_formats import TABLE_FORMATS, one_line
from ridebench.reporting.tables import Table

PAGE_MARK: Final = "<!DOCTYPE html>\n<!-- ridebench report -->"

# A span of a replay takes about 18 bytes.
_SPANS_A_PAGE, _SPANS_A_REPLAY = 80_000, 16_000


def render_page(contents: Contents) -> str:
    """The whole page, with its style, script and data inside."""
    instances = contents.instances
    maps = {one.path: NetworkMap(one, f"network-{n}") for n, one in enumerate(instances)}
    replays = sum(len(s.operations.days) for s in contents.sections if s.operations)
    most_spans = min(_SPANS_A_REPLAY, 1 + _SPANS_A_PAGE // max(replays, 1))

    def view(section: Section) -> dict[str, Any]:
        shown = board_view(section.board) | {"checked": section.checked, "operations": None}
        if found := section.operations:
            shown["operations"] = operations_view(found, maps[found.instance.path], most_spans)
        return shown

    names = folder_names([source.folder for source in contents.sources])
    body = _template().render(
        version=__version__,
        sources=[(names[source.folder], source.version) for source in contents.sources],
        boards=[view(section) for section in contents.sections],
        pairs=contents.pairs,
        cards=[card_view(one._manifest, maps[one.path]) for one in instances],
        networks=[network.definition() for network in maps.values()],
    )
    return f"{PAGE_MARK}\n{body}\n"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ridebench.reporting.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"downloads": _downloads, "file_name": _file_name}
    return environment.get_template("page.html")


def _printable(value: object) -> object:
    return one_line(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _downloads(table: Table) -> list[tuple[str, str, str]]:
    """The name, file name and data URL of the table in each format."""
    return [
        (
            form.name,
            _file_name(table.title) + suffix,
            f"data:{form.media_type};charset=utf-8;base64,"
            + base64.b64encode(form.write([table]).encode()).decode(),
        )
        for suffix, form in TABLE_FORMATS.items()
    ]


def _file_name(title: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", title.lower()))[:100]
