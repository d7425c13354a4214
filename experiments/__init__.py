"""The scripts behind the figures in the docs, which give the command beside each table.

Run a script as a module from the root of the clone, such as `python -m experiments.fits.score`.
"""
