"""The shape and the level to expect of each kind of day, and of its auctions."""
