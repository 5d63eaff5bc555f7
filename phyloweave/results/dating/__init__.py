"""Date a tree, and tell what the dates rest on."""
