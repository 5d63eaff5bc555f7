"""SDM: deform the genes' matrices towards each other, and average them.

Gene p gives distances d with weights w. Its deformed distance is x = alpha(p) d + a(i,p) + a(j,p),
and the supermatrix is D = sum_p w x / sum_p w. Equation numbers are those of Criscuolo & Gascuel
(2008).

A bootstrap replicate is a vector of gene counts, so everything here works on a batch of
replicates at once, along the last axis. The main fit is a batch of one, with all counts 1.
"""
