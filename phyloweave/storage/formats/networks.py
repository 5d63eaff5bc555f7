"""Tell a network in extended Newick from a tree."""

import re

_MARKED = re.compile(rb"([(),])\s*+'?([^\s(),:;'\[#]*+)(#[A-Za-z]*+\d++)(?=\s*+['(),:;\[])")
_END = re.compile(rb";|\)\n(?=\()")  # Trees on their own lines may lack the semicolon.


def hybrid_mark(data: bytes, start: int) -> str | None:
    """A mark such as `#H1` that stands for one node in two places of the tree at `start`, if any.

    In one place it is a leaf: bare, or with the name that it also has on an inner node. Names such
    as `run_1#2`, and PAML's marks on branches, are neither.
    """
    end = _END.search(data, start)
    labels = _MARKED.findall(data, start, end.end() if end else len(data))
    marks = [mark for _, _, mark in labels]
    inner = {(name, mark) for before, name, mark in labels if before == b")"}
    for before, name, mark in labels:
        if before != b")" and ((name, mark) in inner if name else marks.count(mark) > 1):
            return str(mark.decode())
    return None
