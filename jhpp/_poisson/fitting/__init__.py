"""This package connects the paper's model to the MCMC driver: devices, memory and saved files."""
