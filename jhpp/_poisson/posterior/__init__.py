"""This package holds the draws of the paper's model, and gives their curves and simulated days."""
