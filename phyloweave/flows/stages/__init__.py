"""One module for each stage of a run. `flows/stage.py` says what a stage declares."""
