"""The graphs that vehicles drive on."""
