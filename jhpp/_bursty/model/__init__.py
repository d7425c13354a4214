"""The model itself, in NumPy: its cells, its prior, and the distribution of a day."""
