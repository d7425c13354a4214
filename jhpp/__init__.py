"""Hierarchical Poisson processes for intraday volume curves."""
