"""A file for each kind of nonconvexity. To add one, subclass `Handler` and list it here."""

from .concave import ConcaveTerms
from .convex import ConvexTerms
from .integers import Integers
from .products import Products
from .stages import Stages
from .switches import Switches

#: A search gets those that its problem needs, and asks them in this order.
KINDS = (ConcaveTerms, Products, ConvexTerms, Switches, Integers, Stages)
