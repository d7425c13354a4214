"""These scripts count what the kernels would cost on a GPU, on a machine that has none."""
