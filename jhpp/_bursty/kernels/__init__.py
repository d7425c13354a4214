"""The log density on padded arrays, and the samplers of it. All are pure and traced."""
