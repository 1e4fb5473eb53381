"""One module for each method, and the choice among them."""
