"""Running episodes, verifying their events and summarising scores."""
