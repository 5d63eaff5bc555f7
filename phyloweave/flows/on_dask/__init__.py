"""A run's workers on Dask: starting or joining a cluster, checking it, and sending it work."""
