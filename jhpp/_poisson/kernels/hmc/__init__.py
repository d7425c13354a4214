"""The marginal HMC move, on weights and dishes with the assignments summed out."""
