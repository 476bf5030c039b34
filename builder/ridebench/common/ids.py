"""Matching zone ids however they were saved."""

import re

# Spreadsheets drop an id's leading zeros, and pandas adds a point to it.
WHOLE_ID = r"^0*([0-9]{1,18})(?:[.,]0+)?$"


def plain_id(zone: int | str) -> str:
    """The spelling by which a zone id is matched."""
    return re.sub(WHOLE_ID, r"\1", str(zone).strip())
