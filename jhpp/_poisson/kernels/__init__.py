"""This package holds a chain's state, in padded arrays, and the MCMC steps that update it.

Every step is a pure function that can be traced in float32 or float64. A slot is one place in a
padded array of dishes or tables. A node's rest is the remainder of its stick, which is its total
weight on all the dishes that have no slot. The vectorized path is the form of a step that suits a
GPU, and it is chosen by `is_vectorized()`.
"""
