"""Signs that the days were not read as the user meant."""
