"""The events that the sampler takes in place of real trades, and the way back to those trades."""
