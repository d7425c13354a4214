"""The `Model`: run lengths, memory, devices, and the chains in the saved file."""
