"""The helper processes and the temporary folders that a run has on this machine."""
