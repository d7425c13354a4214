"""This package turns each stock's rows into bars."""
