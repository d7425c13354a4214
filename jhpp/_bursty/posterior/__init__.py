"""The draws, and the curves, simulated days and scores that they give."""
