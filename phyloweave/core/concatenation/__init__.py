"""The maximum-likelihood tree of all the genes together, in passes over them.

The genes share a topology and its branch lengths. Each partition of a gene has its own rate matrix,
a gamma shape, and a rate that multiplies the lengths. It is laid on the whole tree, and subtrees
without its taxa drop out.

From the top down: `search` and `rell` use `fitting`, `trials` and `proposals`; those make `passes`,
which call `on_block` wherever the genes are. There a `visitor` has the `plan` of each partition's
`visit` made, and carried out by `visit_dna` or `visit_protein`.

The modules named `large_` do the same for thousands of taxa, and for a gene of as many rows.
"""
