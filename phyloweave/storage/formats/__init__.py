"""One module for each file format. Readers take text with LF line ends.

The readers of genes are written here because they run once for each of thousands of files.
Whatever the text, they return a result or raise `InputError`.
"""
