"""A script that aligns one family for each line of JSON, so that a crash ends only this process.

It is run by its path and imports nothing of phyloweave, which keeps its start short.
"""

import json
import os
import sys


def serve() -> None:
    """Until the input ends."""
    import kalign

    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Kalign prints its own messages.
    for line in sys.stdin:
        sequences, alphabet = json.loads(line)
        rows = kalign.align(sequences, seq_type=alphabet, mode="fast", n_threads=1)
        print(json.dumps(rows), file=answers, flush=True)


if __name__ == "__main__":
    serve()
