"""Find the genes, and the single sequences, whose distances disagree with all the others'.

Each distance d is set against r R: the gene's rate times the path length in the tree of the whole
collection. Both go through g(d) = 2 sqrt(d / (1 + d / 2)), under which sampling s sites gives a
variance of about 1 / s whatever the distance. So z^2 = s (g(d) - g(r R))^2 is 1 on average, if
sampling is the only noise.
"""
