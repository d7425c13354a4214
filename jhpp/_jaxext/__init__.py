"""What JAX lacks or is slow at: keyed random numbers, special functions, loops and shards."""
