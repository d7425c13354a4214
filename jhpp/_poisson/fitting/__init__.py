"""The paper's model as the MCMC driver sees it: devices, memory, thinning and files."""
