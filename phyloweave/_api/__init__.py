"""The Python API. Import its names from `phyloweave` itself."""
