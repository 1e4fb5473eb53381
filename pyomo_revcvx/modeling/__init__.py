"""From a Pyomo model to a `Problem`, and from a point back to the model's variables.

The stages, each of which may import those before it: `expressions`, `reading`, `curvature`,
`formulation`, `answers`. `submodel` stays here, because users' pickled models name it.
"""
