"""Private. Run settings, the stages of a run, and Prefect and Dask to carry them out."""
