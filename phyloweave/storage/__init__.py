"""Private. File formats, the listing of inputs, and the Zarr store."""
