"""The loci that genes' names hint at. The genes' trees must still bear them out."""

import re
from collections.abc import Sequence


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", re.IGNORECASE)


# By locus: the names that point to it, and those that bacteria or another locus have too.
_NAMES = {
    "plastid": (
        _words(r"rbcL|matK|ndh[A-K]|ps[ab][A-Z]|pet[ABDGLN]|ycf\d\d?|cemA|ccsA|chl[BLN]|trn[A-Z]"),
        _words(r"atp[ABEFHI]|rpo[ABC][12]?|rp[ls]\d\d?|rrn\d\d?|accD|clpP1?|infA"),
    ),
    "mitochondrion": (
        _words(r"cox?(?:[123]|I{1,3})|cyt_?b|cob|na?dh?[1-6]L?"),
        _words(r"atp(?:ase)?[689]|1[26]S|rrn[LS]|d_?-?loop"),
    ),
    "rDNA": (_words(r"ITS[12]?|ETS"), _words(r"18S|2[568]S|5[._]8S")),
}


def hinted_loci(names: Sequence[str]) -> dict[str, list[int]]:
    """The genes of each, by their places. A quarter of their names must point to it alone."""
    found, taken = {}, set[int]()
    for locus, (own, shared) in _NAMES.items():
        left = [at for at in range(len(names)) if at not in taken]
        sure = {at for at in left if own.search(names[at])}
        genes = sorted(sure.union(at for at in left if shared.search(names[at])))
        if len(genes) > 1 and 4 * len(sure) >= len(genes):
            found[locus] = genes
            taken.update(genes)
    return found
