"""The built-in policies, and loading users' own."""
