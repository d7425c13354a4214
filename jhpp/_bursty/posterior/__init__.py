"""Draws of the bursty model, and the curves and simulated days that they give."""
