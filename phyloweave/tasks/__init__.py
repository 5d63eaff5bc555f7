"""Units of work and their descriptions: read a block, call the core, write a block."""
