"""How the stages go over the genes: in blocks whose work is stored, and in passes."""
