"""The padded state, and the MCMC steps on it. All are pure, and are traced in either precision."""
