"""Scan one Newick tree into arrays, without recursion."""

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints
from phyloweave.core.jit import kernel

FINE, UNCLOSED_BRACKET, UNCLOSED_TEXT, NAMELESS, BAD_LENGTH, UNEXPECTED = range(6)

_OPEN, _CLOSE, _COMMA, _COLON, _END, _COMMENT, _COMMENT_END = b"(),:;[]"
_QUOTE, _DOUBLE_QUOTE, _SPACE, _NEWLINE, _SLASH = b"'\" \n/"
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E, _UPPER_E = b"+-.09eE"


@kernel
def scan_tree(data: Bytes, at: int, links: Ints, values: Floats) -> tuple[int, int, int]:
    """Scan from the bracket at `at`. Returns a status, where it stopped, and the node count.

    Nodes are numbered as they open. `links` gets each one's parent and the start and end of its
    label, or -1 for those of an inner node; `values` gets its length and its support.
    """
    count, node = 0, -1
    while True:  # At the start of a node.
        links[count, 0], links[count, 1], links[count, 2] = node, -1, -1
        values[count, 0] = values[count, 1] = np.nan
        node, count = count, count + 1
        at, _ = _skip(data, at)
        if 0 <= at < len(data) and data[at] == _OPEN:
            at += 1
            continue
        leaf = True
        while True:  # At its label, then at that of each node that closes after it.
            status, at = _label_and_length(data, at, leaf, links[node], values[node])
            if status != FINE:
                return status, at, count
            mark = data[at] if at < len(data) else _END
            if node == 0:
                ended = mark == _END or (mark == _OPEN and _starts_line(data, at))
                return FINE if ended else UNEXPECTED, at + (mark == _END), count
            if mark != _COMMA and mark != _CLOSE:
                return UNCLOSED_BRACKET if mark == _END else UNEXPECTED, at, count
            node, at, leaf = links[node, 0], at + 1, False
            if mark == _COMMA:
                break


@kernel
def leaves_first(links: Ints, values: Floats) -> tuple[Ints, Floats, Floats, Ints]:
    """Renumber scanned nodes as `Tree` wants. Returns parents, lengths, supports, leaf labels."""
    count, leaves = len(links), 0
    number = np.empty(count, np.int64)
    for node in range(count):
        number[node] = leaves if links[node, 1] >= 0 else count - 1 - (node - leaves)
        leaves += links[node, 1] >= 0
    parent, length, support = np.empty(count, np.int64), np.empty(count), np.empty(count)
    labels = np.empty((2, leaves), np.int64)
    for node in range(count):
        new = number[node]
        parent[new] = number[links[node, 0]] if node else -1
        length[new], support[new] = values[node, 0], values[node, 1]
        if new < leaves:
            labels[0, new], labels[1, new] = links[node, 1], links[node, 2]
    return parent, length, support, labels


@kernel
def _label_and_length(
    data: Bytes, at: int, leaf: bool, link: Ints, value: Floats
) -> tuple[int, int]:
    start = _skip(data, at)[0] if at >= 0 else -1
    stop = _label_end(data, start) if start >= 0 else -1
    if stop < 0:
        return UNCLOSED_TEXT, len(data)
    if leaf:
        link[1], link[2] = start, stop
        if start == stop:
            return NAMELESS if start < len(data) else UNCLOSED_BRACKET, start
    else:
        quoted = stop > start and (data[start] == _QUOTE or data[start] == _DOUBLE_QUOTE)
        last = start + quoted  # Of several supports, as in 95/100, take the last.
        for position in range(start, stop):
            last = position + 1 if data[position] == _SLASH else last
        value[1] = _number(data, last, stop - quoted)
    at, _ = _skip(data, stop)
    if 0 <= at < len(data) and data[at] == _COLON:
        start, _ = _skip(data, at + 1)
        stop = _label_end(data, start) if start >= 0 else -1
        if stop < 0:
            return UNCLOSED_TEXT, len(data)
        value[0] = _number(data, start, stop)
        if stop > start and not abs(value[0]) < 1e30:
            return BAD_LENGTH, start
        at, noted = _skip(data, stop)
        value[1] = noted if np.isnan(value[1]) else value[1]  # RAxML writes :0.1[95]
    return (FINE, at) if at >= 0 else (UNCLOSED_TEXT, len(data))


@kernel
def _skip(data: Bytes, at: int) -> tuple[int, float]:
    """Past white space and comments, or -1 if one is never closed; and any number in a comment."""
    noted, depth, opened = np.nan, 0, at
    while at < len(data) and (depth or data[at] <= _SPACE or data[at] == _COMMENT):
        if data[at] == _COMMENT:
            depth, opened = depth + 1, at
        elif data[at] == _COMMENT_END:
            depth, noted = depth - 1, _number(data, opened + 1, at)
        at += 1
    return -1 if depth else at, noted


@kernel
def _label_end(data: Bytes, at: int) -> int:
    """Where a label ends, or -1 if its quote never does. An unquoted one may hold spaces."""
    if at < len(data) and (data[at] == _QUOTE or data[at] == _DOUBLE_QUOTE):
        quote, at = data[at], at + 1
        while at < len(data):
            if data[at] == quote and (at + 1 == len(data) or data[at + 1] != quote):
                return at + 1
            at += 2 if data[at] == quote else 1
        return -1
    stop = at
    while at < len(data):
        c = data[at]
        if c == _COMMA or c == _COLON or c == _CLOSE or c == _OPEN or c == _END or c == _COMMENT:
            break
        at += 1
        stop = at if c > _SPACE else stop
    return stop


@kernel
def _starts_line(data: Bytes, at: int) -> bool:
    while data[at - 1] <= _SPACE and data[at - 1] != _NEWLINE:
        at -= 1
    return bool(data[at - 1] == _NEWLINE)


@kernel
def _number(data: Bytes, start: int, stop: int) -> float:
    """The decimal number that fills a range, to about 15 digits, or NaN."""
    digits, shift, power = 0.0, 0, 0
    sign = power_sign = 1
    seen = point = in_power = False
    for at in range(start, stop):
        c = data[at]
        if _ZERO <= c <= _NINE:
            seen = True
            if in_power:
                power = min(10 * power + int(c) - _ZERO, 10_000)
            elif digits < 1e17:
                digits, shift = 10 * digits + (int(c) - _ZERO), shift - point
            else:
                shift += not point
        elif c == _POINT and not point and not in_power:
            point = True
        elif (c == _LOWER_E or c == _UPPER_E) and seen and not in_power:
            in_power, seen = True, False
        elif (c == _PLUS or c == _MINUS) and at == start:
            sign = -1 if c == _MINUS else 1
        elif (c == _PLUS or c == _MINUS) and in_power and not seen:
            power_sign = -1 if c == _MINUS else 1
        elif c != _NEWLINE:
            return np.nan
    exponent = shift + power_sign * power
    scale = 10.0 ** abs(exponent)
    return sign * (digits * scale if exponent > 0 else digits / scale) if seen else np.nan
