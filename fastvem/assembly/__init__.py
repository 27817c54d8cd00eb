"""The numbering of unknowns, and the discrete model on it: matrix, loads and supports."""
