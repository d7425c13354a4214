"""This package works out what a table holds, and which of its columns plays which role."""
