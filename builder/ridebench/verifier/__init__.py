"""Rechecks an event log against a task's rules. Written to be plainly right, not fast."""
