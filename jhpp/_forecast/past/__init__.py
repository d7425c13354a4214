"""This package puts the past days into bins, and finds their kinds and their breaks."""
