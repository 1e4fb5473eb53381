"""What the methods share: the tree, the incumbent and bound, relaxations, local search."""
