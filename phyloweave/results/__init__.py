"""What a run reports: its tables and trees, `run.json`, the summary and the report."""
