"""From many genes' matrices to one, by SDM and without the outliers."""
