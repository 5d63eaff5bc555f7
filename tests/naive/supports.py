"""Supports from their definitions, on sets of taxa."""

from naive.trees import leaves_under, parse, splits_of_newick


def transfer(side, everyone, replicates):
    """Each replicate is its set of taxa, and its splits."""
    shares = []
    for taxa, splits in replicates:
        smaller = min(side & taxa, (everyone - side) & taxa, key=len)
        if len(smaller) > 1:
            moved = min(
                min(len(smaller ^ split), len(taxa - (smaller ^ split))) for split in splits
            )
            shares.append(1 - moved / (len(smaller) - 1))
    return 100 * sum(shares) / len(shares) if shares else float("nan")


def concordance(species, genes):
    """For each inner branch's two sides, the decisive and the concordant genes."""
    tree, counts = parse(species), {}
    tree.deroot()
    everyone = leaves_under(tree.seed_node)
    known = [(leaves_under(parse(gene).seed_node), splits_of_newick(gene)) for gene in genes]
    for node in tree.internal_nodes(exclude_seed_node=True):
        around = [leaves_under(other) for other in (*node.child_nodes(), *node.sibling_nodes())]
        around += [everyone.difference(*around)] * (len(around) == 3)
        side, decisive, concordant = leaves_under(node), 0, 0
        for taxa, splits in known:
            if all(taxa & subtree for subtree in around):
                decisive += 1
                concordant += any(
                    s & everyone in (taxa & side, taxa & everyone - side) for s in splits
                )
        counts[frozenset(side)] = counts[frozenset(everyone - side)] = decisive, concordant
    return counts
