"""All that touches files: their formats, the user's inputs, and the store of results."""
