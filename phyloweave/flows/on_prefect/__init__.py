"""A run as a Prefect flow: its server, its schedule, and what the UI shows."""
