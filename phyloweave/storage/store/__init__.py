"""The output: the Zarr store, its back ends and its lock, and the text files beside it."""
