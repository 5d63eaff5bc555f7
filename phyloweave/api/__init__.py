"""The public functions, and the work of the commands that take a single file.

Import the functions from `phyloweave` itself.
"""
