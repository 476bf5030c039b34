"""Trip files: finding, recognising, reading and cleaning them."""
