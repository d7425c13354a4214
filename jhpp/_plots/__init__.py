"""This package draws the figures. It imports matplotlib only when a figure is drawn."""
