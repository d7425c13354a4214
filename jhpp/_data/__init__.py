"""This package holds days of events or bars, their sessions, and the tree of their groups."""
