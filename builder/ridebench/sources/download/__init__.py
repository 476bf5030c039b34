"""Downloading trips, zones and streets into the user's cache."""
