"""The bursty model as the MCMC driver sees it: devices, lengths and files."""
