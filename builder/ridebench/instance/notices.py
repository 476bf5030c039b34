"""The notices that publishers require with whatever is made from their data."""

from typing import Final

from ridebench.instance.manifest import Provenance

CHICAGO_NOTICE: Final = (
    "This site provides applications using data that has been modified for use from its original "
    "source, www.cityofchicago.org, the official website of the City of Chicago. The City of "
    "Chicago makes no claims as to the content, accuracy, timeliness, or completeness of any of "
    "the data provided at this site. The data provided at this site is subject to change at any "
    "time. It is understood that the data provided at this site is being used at one's own risk."
)
ODBL_NOTICE: Final = (
    "What derives from OpenStreetMap's streets is (c) OpenStreetMap contributors, under the Open "
    "Database License 1.0 (https://opendatacommons.org/licenses/odbl/1-0/)."
)


def terms_with_notices(made: Provenance) -> str:
    """The stated terms, and each notice that the sources call for and that they lack."""
    is_due = {
        CHICAGO_NOTICE: any("chicago" in source.layout.lower() for source in made.sources),
        ODBL_NOTICE: any(source.role == "streets" for source in made.sources),
    }
    lacking = [notice for notice, due in is_due.items() if due and notice not in made.terms]
    return " ".join(filter(None, [made.terms, *lacking]))
