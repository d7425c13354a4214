"""The host's side of sampling: starts, capacity, chunks, threads and progress."""
