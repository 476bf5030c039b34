"""What the learning policies share: value tables, weights files and the training loop."""
