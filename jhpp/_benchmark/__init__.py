"""`jhpp benchmark`: check and time both models on the device that JAX finds."""
