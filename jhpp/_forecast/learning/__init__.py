"""This package learns a forecaster from the past days, and saves what it has learned."""
