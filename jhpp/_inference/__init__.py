"""This package runs any model's MCMC: chains, stopping, checkpoints, Ctrl-C and devices."""
