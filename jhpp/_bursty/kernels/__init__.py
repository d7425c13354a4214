"""This package holds the log density on padded arrays, and its samplers, as pure JAX functions."""
