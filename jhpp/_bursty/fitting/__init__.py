"""This package implements `Model`: run lengths, memory, devices, and saving the chains."""
