"""From a `Problem` in any spelling to a graph of times, with a cost on each span."""
