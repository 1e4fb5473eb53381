"""The Block that holds a follower's problem, and the variables that stand for its duals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pyomo.core.base.block import Block, BlockData, ScalarBlock
from pyomo.core.base.constraint import Constraint, ConstraintData
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.core.base.reference import Reference
from pyomo.core.base.set import Any as AnyIndex
from pyomo.core.base.var import IndexedVar, ScalarVar, Var, VarData
from pyomo.core.expr.numeric_expr import NumericExpression

from ..errors import UnsupportedModelError

GUARD = "_revcvx_guard"
#: A dual is declared beside its constraint, under this and the constraint's name. Nothing else
#: ties the two, so a clone or a pickle of the model keeps them together.
_DUAL_PREFIX = "_dual_of_"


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


class DualData(VarData):
    __slots__ = ()


class IndexedDual(IndexedVar):
    _ComponentDataClass = DualData


class ScalarDual(ScalarVar):
    pass


#: Of the single variables that `dual_of` makes.
DUAL_TYPES = (DualData, ScalarDual)


def dual_of(constraint: Any) -> Any:
    """A variable for the dual of a follower's constraint, for the leader's objective and rows.

    It has Pyomo's sign for the follower's own program: the rate at which that one's objective
    changes as the constraint's bound is raised. Where several duals are optimal, the leader picks.
    An indexed constraint gives an indexed variable. Asking again gives the same one.
    """
    if getattr(constraint, "ctype", None) is not Constraint:
        what = getattr(constraint, "name", constraint)
        raise TypeError(f"dual_of takes a Constraint of a SubModel, and {what} is not one.")
    if constraint.is_indexed() and constraint.is_reference():
        for member in constraint.values():
            _require_a_follower(member)
        return Reference({index: dual_of(member) for index, member in constraint.items()})
    _require_a_follower(constraint)
    family, block = constraint.parent_component(), constraint.parent_block()
    name = _DUAL_PREFIX + family.local_name
    if (dual := block.component(name)) is None:
        dual = IndexedDual(AnyIndex, dense=False) if family.is_indexed() else ScalarDual()
        block.add_component(name, dual)
    if not constraint.is_indexed():
        return dual[constraint.index()]
    for index in constraint:
        dual[index]  # asking for it makes it
    return dual


def _require_a_follower(constraint: Any) -> None:
    block = constraint.parent_block()
    while block is not None and not isinstance(block.parent_component(), SubModel):
        block = block.parent_block()
    if block is None:
        raise UnsupportedModelError(
            f"{constraint.name}: it is not in a SubModel, and `dual_of` takes only a follower's "
            "constraints. For those of a model with one level, declare a `dual` Suffix."
        )


def constraint_of(dual: VarData) -> ConstraintData | None:
    """None if it has been deleted since."""
    name = dual.parent_component().local_name.removeprefix(_DUAL_PREFIX)
    family = dual.parent_block().component(name)
    if family is None or family.ctype is not Constraint or dual.index() not in family:
        return None
    return family[dual.index()]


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
