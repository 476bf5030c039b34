"""The simulator: state, options, assignment and the epoch loop."""
