"""Host code before sampling: the padded rows, the mode, and the whitening around it."""
