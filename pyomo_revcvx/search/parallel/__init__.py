"""Search one tree on several cores or machines, in rounds that are measured in work.

In: a `Tree` and its open nodes. Out: what it would have left in its `Progress`.
"""
