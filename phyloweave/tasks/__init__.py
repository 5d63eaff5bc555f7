"""Private. Units of work: read a block, call the core, write a block."""
