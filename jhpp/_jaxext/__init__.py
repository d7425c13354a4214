"""This package supplies what JAX lacks or does slowly.

That includes keyed random numbers, special functions, loops, sharding and a cache of kernels.
"""
