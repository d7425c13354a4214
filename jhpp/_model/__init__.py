"""The prior, the tree, the densities, and simulation."""
