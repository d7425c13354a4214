"""The model itself: its prior, its log density, and simulation from it."""
