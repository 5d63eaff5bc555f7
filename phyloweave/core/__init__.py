"""The science: arrays in, arrays out, with no files, Prefect or Dask."""
