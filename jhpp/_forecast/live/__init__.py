"""This package sums today's volume into bins, and checks that new data are plausible."""
