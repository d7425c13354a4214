"""This package composes the steps in `kernels` into three samplers."""
