"""This package turns the posterior draws into curves, simulated days and scores."""
