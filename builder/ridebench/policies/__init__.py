"""The built-in policies, and the plumbing that finds and trains policies.

The plumbing is `registry`, `importing` and `training`. Everything else is a policy as a user could
write it: it uses only the public names of `ridebench`, and the import rules hold it to that.
"""
