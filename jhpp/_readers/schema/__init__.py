"""What a table holds, and which of its columns plays which role."""
