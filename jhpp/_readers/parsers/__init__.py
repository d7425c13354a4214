"""This package parses and validates a table's columns as times, numbers, names and flags."""
