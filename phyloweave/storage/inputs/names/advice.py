"""Check the names that a user gives against the taxa."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from phyloweave.core.errors import InputError, clip, some
from phyloweave.storage.inputs.names.spelling import spelled_as


def repeated(names: Sequence[str]) -> list[str]:
    """The names that occur more than once."""
    if len(set(names)) == len(names):
        return []
    return [name for name, count in Counter(names).items() if count > 1]


def rejoined(names: Sequence[str], taxa: Collection[str]) -> list[str]:
    """A list that was cut at commas, with its names whole again and as the taxa spell them."""
    return list(dict.fromkeys(rejoined_with_repeats(names, taxa)))


def rejoined_with_repeats(names: Sequence[str], taxa: Collection[str]) -> list[str]:
    """The same, where a name may stand twice."""
    whole = {tuple(map(str.strip, taxon.split(","))): taxon for taxon in taxa if "," in taxon}
    longest, joined, at = max(map(len, whole), default=1), [], 0
    while at < len(names):
        size = next((n for n in range(longest, 1, -1) if tuple(names[at : at + n]) in whole), 1)
        pieces = tuple(names[at : at + size])
        joined.append(whole.get(pieces, pieces[0]))
        at += size
    return list(spelled_as(joined, taxa))


def require_among(names: Sequence[str], taxa: Sequence[str], role: str) -> None:
    """Refuse a name that is not among the taxa, offering the nearest."""
    plain, known = {plain_form(taxon): taxon for taxon in taxa}, set(taxa)
    if unknown := [name for name in names if name not in known]:
        nearest = difflib.get_close_matches(plain_form(unknown[0]), plain, n=3, cutoff=0)
        others = f". Also unknown: {some(unknown[1:])}" if unknown[1:] else ""
        raise InputError(
            f"the {role} {clip(unknown[0])} is not among the taxa; "
            f"the nearest names are {some([plain[near] for near in nearest])}{others}"
        )


def require_known(outgroup: Sequence[str], taxa: Sequence[str]) -> None:
    """Refuse an outgroup that cannot root a tree of these taxa."""
    require_among(outgroup, taxa, "outgroup")
    if outgroup and set(outgroup) >= set(taxa):
        raise InputError("the outgroup holds every taxon, which leaves no branch for the root")


def commonest_spellings(names: Iterable[str]) -> dict[str, str]:
    """For each name, the commonest of those that have its `plain_form`; of equals, the first."""
    counts, commonest = Counter(names), dict[str, str]()
    for name, _ in counts.most_common():
        commonest.setdefault(plain_form(name), name)
    return {name: commonest[plain_form(name)] for name in counts}


def plain_form(name: str) -> str:
    """Without case, Unicode form, or a difference between space and underscore."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())
