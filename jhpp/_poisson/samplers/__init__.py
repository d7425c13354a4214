"""The three samplers, each a composition of the steps in `kernels`."""
