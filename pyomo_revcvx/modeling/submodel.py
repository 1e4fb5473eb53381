"""The Block that holds a follower's problem."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.core.base.block import Block, BlockData, ScalarBlock
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.core.base.var import Var, VarData
from pyomo.core.expr.numeric_expr import NumericExpression

GUARD = "_revcvx_guard"


class _ScalarUnlessIndexed(type(Block)):  # type: ignore[misc]
    """`__new__` cannot make this choice: pickle and `clone` call it with no index for any Block."""

    def __call__(cls, *args: Any, **kwds: Any) -> Any:
        if cls is SubModel and (not args or args[0] is UnindexedComponent_set):
            return ScalarSubModel(*args, **kwds)
        return super().__call__(*args, **kwds)


class SubModel(Block, metaclass=_ScalarUnlessIndexed):
    """A follower, who optimises the Objective on this Block subject to the Constraints on it.

    Args:
        fixed: the leader's variables, which the follower takes as given: a Var, an indexed Var,
            or a list of them. Every other variable used inside belongs to the follower, and so do
            its bounds. Where the follower has several optimal answers, the leader picks.

    Index sets and `rule` work as for a Block.
    """

    # A model pickled without this attribute cannot tell, and is taken to have given `fixed`.
    _fixed_left_out = False

    def __init__(self, *args: Any, fixed: Any = None, **kwds: Any) -> None:
        (ScalarBlock if isinstance(self, BlockData) else Block).__init__(self, *args, **kwds)
        self._leader_variables = list(_variables_in(fixed))
        self._fixed_left_out = fixed is None

    def _getitem_when_not_present(self, index: Any) -> Any:
        block = super()._getitem_when_not_present(index)
        if block.component(GUARD) is None:
            block.add_component(GUARD, Constraint(expr=OnlyRevcvxSolvesASubModel() <= 0))
        return block


class ScalarSubModel(ScalarBlock, SubModel):
    __init__ = SubModel.__init__


class OnlyRevcvxSolvesASubModel(NumericExpression):
    """Zero, in a form that no other solver can read: none may take a follower for a plain Block."""

    __slots__ = ()
    PRECEDENCE = None

    def __init__(self, args: tuple[()] = ()) -> None:
        if hasattr(NumericExpression, "_args_"):  # a slot that Pyomo 6.10 has, and copies
            self._args_ = args  # type: ignore[misc]

    @property
    def args(self) -> tuple[()]:
        return ()

    def nargs(self) -> int:
        return 0

    def _apply_operation(self, result: Any) -> float:
        return 0.0

    def _is_fixed(self, values: Any) -> bool:
        return False

    def _compute_polynomial_degree(self, values: Any) -> None:
        return None

    def _to_string(self, values: Any, verbose: bool, smap: Any) -> str:
        return "only_revcvx_solves_a_SubModel()"

    def getname(self, *args: Any, **kwds: Any) -> str:
        return type(self).__name__


def leader_variables(follower: BlockData) -> Iterator[VarData]:
    """The single variables behind the `fixed` argument of a follower's Block."""
    for variable in follower.parent_component()._leader_variables:
        yield from variable.values() if variable.is_indexed() else (variable,)


def names_its_leader(follower: BlockData) -> bool:
    """Whether the follower's Block was given `fixed`, be it empty."""
    return not follower.parent_component()._fixed_left_out


def _variables_in(fixed: Any) -> Iterator[Any]:
    if getattr(fixed, "ctype", None) is Var:
        yield fixed
    elif hasattr(fixed, "ctype") or isinstance(fixed, str | int | float):
        raise TypeError(f"SubModel: `fixed` takes variables, and {fixed} is not one.")
    elif fixed is not None:
        for item in fixed:
            yield from _variables_in(item)
