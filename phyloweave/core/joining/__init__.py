"""NJ*, UNJ*, BIONJ* and MVR*: agglomerate a matrix that may have holes.

Equation numbers are those of Criscuolo & Gascuel (2008). The four methods choose pairs in the
same way, and differ only in the weights of `reduction`.
"""
