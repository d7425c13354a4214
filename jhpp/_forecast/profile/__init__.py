"""This package learns the expected shape and level of each kind of day, and of its auctions."""
