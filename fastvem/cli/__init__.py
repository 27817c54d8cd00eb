"""The fastvem command, and its case files."""
