"""Everything that is learnt from the past days, and how it is saved."""
