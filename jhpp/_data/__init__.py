"""Days of events or bars, their sessions, and the tree of their groups."""
