"""The report: one HTML file, made from the results alone."""
