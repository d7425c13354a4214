"""The past days in bins, with their kinds and their breaks."""
