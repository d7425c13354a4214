"""This package prepares for sampling on the host: the plan, first states and padded arrays."""
