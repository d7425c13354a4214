"""This package opens files and frames as tables, which yield uninterpreted rows in batches."""
