"""The command line: options in, messages and an exit code out."""
