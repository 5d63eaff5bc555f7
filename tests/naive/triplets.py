"""STC on objects, with every average taken over its triplets."""

from itertools import product
from statistics import fmean


class Node:
    def __init__(self, leaf=None, children=()):
        self.children, self.length = list(children), 0.0
        self.inside = {} if children else {leaf: 0.0}  # representatives, and their path lengths
        self.outside = {}
        self.leaf = leaf

    def leaves(self):
        return [leaf for child in self.children for leaf in child.leaves()] or [self.leaf]

    def clades(self):
        yield self.leaves(), self.length
        for child in self.children:
            yield from child.clades()


def stc(d, k):
    """Each clade, with the length of its branch."""

    def reach(start, one, other):
        """From some leaves to where the paths to two other sets part (2, 4)."""
        return fmean((d[s, a] + d[s, b] - d[a, b]) / 2 for s, a, b in product(start, one, other))

    def nearest(*sets):
        offers = [(leaf, own + way) for leaves, way in sets for leaf, own in leaves.items()]
        return dict(sorted(offers, key=lambda offer: offer[1])[:k])

    def estimate(node):
        for x, y in (node.children, node.children[::-1]):
            x.length = reach(x.inside, y.inside, node.outside) - fmean(x.inside.values())
        node.inside = nearest(*((x.inside, x.length) for x in node.children))

    def look_outside(parent, side):
        node, other = parent.children[side], parent.children[1 - side]
        way = node.length
        node.outside = nearest((other.inside, way + other.length), (parent.outside, way))

    def rearrange(parent):
        moved = False
        for side in (0, 1):
            node, other = parent.children[side], parent.children[1 - side]
            if node.children:
                x, y = node.children
                pairs = {None: (x, y), 1: (x, other), 0: (y, other)}
                far = {s: reach(parent.outside, a.inside, b.inside) for s, (a, b) in pairs.items()}
                if (leaves := max(far, key=far.get)) is not None:
                    node.children[leaves], parent.children[1 - side] = other, node.children[leaves]
                    look_outside(parent, side)
                    estimate(node)
                    estimate(parent)
                    moved = True
        inner = [side for side in (0, 1) if parent.children[side].children]
        for side in inner:
            look_outside(parent, side)
        if moved := any([moved, *(rearrange(parent.children[side]) for side in inner)]):
            estimate(parent)
        return moved

    def depth(a, b):
        return reach([median], a.inside, b.inside)

    median = min(range(len(d)), key=lambda taxon: max(d[taxon]))
    trees = [Node(leaf) for leaf in range(len(d)) if leaf != median]
    neighbour = {a: max((b for b in trees if b is not a), key=lambda b: depth(a, b)) for a in trees}
    while len(trees) > 1:
        x = max(trees, key=lambda a: round(depth(a, neighbour[a]), 12))
        y = neighbour[x]
        new = Node(children=(x, y))
        rest = [leaf for leaf in range(len(d)) if leaf not in new.leaves()]
        new.outside = nearest(({s: reach([s], x.inside, y.inside) for s in rest}, 0))
        estimate(new)
        rearrange(new)
        trees = [new if a is x else a for a in trees if a is not y]
        others = [a for a in trees if a is not new]
        for a in others:
            if neighbour[a] in (x, y) or depth(a, new) > depth(a, neighbour[a]):
                neighbour[a] = new
        neighbour[new] = max(others, key=lambda a: depth(new, a), default=None)
    (top,) = trees
    top.length = fmean(d[median, leaf] - way for leaf, way in top.inside.items())
    return list(top.clades())
