"""A plan for a day that is known, and what it earns in the engine. It is no bound."""
