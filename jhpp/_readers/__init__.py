"""This package reads files and frames into `Events`. It does not import JAX."""
