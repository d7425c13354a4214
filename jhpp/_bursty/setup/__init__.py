"""This host code runs before sampling. It pads the data, finds the mode, and whitens around it."""
