"""Good plans for a network, without a proof."""
