"""This package filters a table's rows, and groups them by stock and date."""
