"""Rechecks an event log against a task's rules, and scores it.

`physics` and `service` hold for any simulator. `allowed_moves` and `sharing` hold a log to a
setting's action space and its exact times. `episode` runs them all.
"""
