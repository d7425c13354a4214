"""This package holds the public calls, which check arguments and hand the work to lower layers."""
