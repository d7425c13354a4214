"""The MCMC driver, for any model: chains, stopping, checkpoints, Ctrl-C and devices."""
