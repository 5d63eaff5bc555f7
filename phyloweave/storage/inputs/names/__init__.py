"""From the labels in the files to taxa. The decision is made once, for the whole collection."""
