"""REAP, pair by pair on strings."""

from itertools import permutations
from statistics import fmean

import skbio

_PAM250 = skbio.SubstitutionMatrix.by_name("PAM250")


def reap(rows, protein, column_gaps, column_score, window, sequence_gaps, sequence_score):
    def scores(pairs):
        known = [(a, b) for a, b in pairs if "-" not in (a, b)]
        return [float(_PAM250[a, b]) if protein else 5 if a == b else -3 for a, b in known]

    rows = {name: row for name, row in rows.items() if row.strip("-")}
    columns = list(zip(*rows.values(), strict=True))
    each = [scores(permutations(column, 2)) for column in columns]
    kept = []
    for at, column in enumerate(columns):
        near = each[max(at - (window - 1) // 2, 0) : at + window // 2 + 1]
        means = [fmean(own) for own in near if own]
        if column.count("-") <= column_gaps * len(rows) and fmean(means or [99]) >= column_score:
            kept.append(at)
    left, result = {name: "".join(row[at] for at in kept) for name, row in rows.items()}, {}
    for name, row in left.items():
        others = (other for own, other in left.items() if own != name)
        found = scores(pair for other in others for pair in zip(row, other, strict=True))
        if row.count("-") <= sequence_gaps * len(row) and fmean(found or [-99]) > sequence_score:
            result[name] = row
    return result
