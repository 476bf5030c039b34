"""Rechecks an event log against a task's rules, and scores it.

`physics` and `service` hold for any simulator. `allowed_moves` and `sharing` hold a log to a
setting's action space and its exact times. Where things can turn out otherwise than planned,
`promises` holds the plans to the limits. `episode` runs them all.
"""
