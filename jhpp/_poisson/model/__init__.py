"""This package defines the model's prior and log density, and simulates days from it."""
