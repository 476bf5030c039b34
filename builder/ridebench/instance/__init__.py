"""The instance format, which the builder writes and the evaluator reads."""
