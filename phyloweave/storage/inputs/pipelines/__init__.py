"""The folders and files that BUSCO, OrthoFinder, HybPiper and others write, read as they are."""
