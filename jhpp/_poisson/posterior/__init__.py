"""Draws of the paper's model, and the curves and simulated days that they give."""
