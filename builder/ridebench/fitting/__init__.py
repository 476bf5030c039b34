"""Models of demand, fares and travel times, fitted to clean trips."""
