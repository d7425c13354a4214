"""Host code that runs before sampling: the padded arrays, the mode and the whitening."""
