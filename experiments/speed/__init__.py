"""These scripts measure the time and the memory of the sampler."""
