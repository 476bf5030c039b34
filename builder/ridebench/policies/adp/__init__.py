"""Approximate dynamic programming: the policies that learn a table of values."""
