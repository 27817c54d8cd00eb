"""What a user states: materials on cells, supports and loads, and the analyses run on them."""
