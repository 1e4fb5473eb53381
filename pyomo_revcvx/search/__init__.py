"""What several families of methods share. In: a `Problem`. Out: incumbents, bounds, relaxations."""
