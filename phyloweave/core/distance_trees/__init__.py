"""From distances to trees by any of the methods: for a matrix, a gene, or all the genes."""
