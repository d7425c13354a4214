"""This package turns real trades into the events that the sampler fits, and records how."""
