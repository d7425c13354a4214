"""The padded state, and the steps of an epoch. Pure, and run in a float64 scope."""
