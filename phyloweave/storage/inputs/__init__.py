"""From what the user named to genes: listing, unpacking, choosing and partitioning files."""
