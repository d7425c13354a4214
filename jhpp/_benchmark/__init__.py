"""`jhpp benchmark` checks and times both models on the device that JAX finds."""
