"""Host code that runs before sampling: the plan, the first states and the padded arrays."""
