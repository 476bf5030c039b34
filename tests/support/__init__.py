"""Made-up instances, cities and oracles that tests share."""
