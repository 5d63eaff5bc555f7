"""The maximum-likelihood tree of all the genes together, in passes over them.

The genes share a topology and its branch lengths. Each has its own model, and a rate that
multiplies the lengths. A gene is laid on the whole tree, and subtrees without its taxa drop out.
"""
