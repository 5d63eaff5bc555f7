"""The species tree that agrees with most of the genes' quartets, and each branch's figures.

Under the multispecies coalescent, the commonest gene tree of any four taxa is the species tree's.
Quartets are weighted as in wASTRAL (Zhang & Mirarab 2022).
"""
