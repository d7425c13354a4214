"""The marginal HMC move updates the weights and the dishes, with the assignments summed out."""
