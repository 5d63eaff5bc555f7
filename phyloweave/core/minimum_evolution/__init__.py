"""Minimum evolution (Desper & Gascuel 2002): greedy insertion, NNI, SPR and branch lengths.

All of it rests on average distances between subtrees. In a balanced average, each subtree's two
halves weigh the same. The usual table of all such averages takes 4n^2 values. Here only those
around each node are kept, and any others are summed from the matrix when a move needs them.
"""
