"""This package defines the model in NumPy: its cells, its prior, and the distribution of a day."""
