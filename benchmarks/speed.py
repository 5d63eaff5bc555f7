"""Every comparison of speed, side by side: `python benchmarks/speed.py [NAME...]`.

It needs Linux, Debian's r-cran-ape, phylip and fasttree, and `pip install anjl`. All of them take
about half an hour, nearly all of it the other programs'. A ratio above 1 is in our favour.
"""

import sys
import tempfile
from pathlib import Path

import kernels
import whole_job

COMPARISONS = whole_job.COMPARISONS | kernels.COMPARISONS

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(COMPARISONS):
        raise SystemExit(f"unknown: {', '.join(unknown)}; choose from {', '.join(COMPARISONS)}")
    print("| Work | Ours | Against | Theirs | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or COMPARISONS:
            for row in COMPARISONS[name](Path(folder)):
                print(row, flush=True)
