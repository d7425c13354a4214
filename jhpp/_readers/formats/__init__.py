"""From files and frames to tables, which give their rows in batches and interpret nothing."""
