"""Products that are linear wherever the model's equalities and complementarity hold.

In: the leader's rows. Out: the same model, with such products written as what they equal.
"""
