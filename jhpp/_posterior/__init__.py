"""Draws, and what they give: curves, diagnostics, ArviZ's groups, and the saved file."""
