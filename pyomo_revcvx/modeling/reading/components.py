"""Find what is active in a model, in either of Pyomo's two systems of components."""

from __future__ import annotations

import enum
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import ActiveComponent, Component, ComponentData
from pyomo.core.base.suffix import Suffix
from pyomo.core.base.var import Var, VarData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.kernel.variable import IVariable
from pyomo.gdp import Disjunct
from pyomo.mpec.complementarity import ComplementarityData

from ...errors import UnsupportedModelError
from ..submodel import GUARD, SubModel
from .statement import Level


class Kind(enum.Enum):
    CONSTRAINT = enum.auto()
    OBJECTIVE = enum.auto()
    SOS = enum.auto()
    LOGIC = enum.auto()
    DISJUNCTION = enum.auto()
    DISJUNCT = enum.auto()
    COMPLEMENTARITY = enum.auto()


class Place(NamedTuple):
    level: Level
    #: The innermost Disjunct around it, unless that is sure to be chosen.
    disjunct: BlockData | None = None


class Part(NamedTuple):
    kind: Kind
    component: ComponentData
    place: Place


#: By the name of a component's `ctype`.
_KINDS = {
    **dict.fromkeys(("Constraint", "IConstraint"), Kind.CONSTRAINT),
    **dict.fromkeys(("Objective", "IObjective"), Kind.OBJECTIVE),
    **dict.fromkeys(("SOSConstraint", "ISOS"), Kind.SOS),
    "LogicalConstraint": Kind.LOGIC,
    "Disjunction": Kind.DISJUNCTION,
}
_BLOCKS = ("Block", "Disjunct", "Complementarity", "PiecewiseLinearFunction")
_ADVICE = {
    "DerivativeVar": "Discretise the model first.",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
}


def active_parts(model: BlockData, levels: list[Level]) -> Iterator[Part]:
    """Each active part, once. Followers are added to `levels`, which starts with the leader."""
    if isinstance(model, IBlock):
        return _kernel_parts(model, levels[0])
    if not isinstance(model, BlockData):
        raise UnsupportedModelError(
            f"revcvx solves a ConcreteModel or a Block, not {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise UnsupportedModelError(f"{model.name} is abstract. Call create_instance() first.")
    return _Walk(model, levels).parts()


def declared_variables(model: BlockData) -> Iterator[VarData]:
    if isinstance(model, IBlock):
        return model.components(IVariable)
    return model.component_data_objects(Var)


def import_suffixes(model: BlockData) -> list[Suffix]:
    if isinstance(model, IBlock):
        return list(import_suffix_generator(model))
    return [s for s in model.component_objects(Suffix, active=True) if s.import_enabled()]


def is_constraint(component: ComponentData | None) -> bool:
    return component is not None and _KINDS.get(component.ctype.__name__) is Kind.CONSTRAINT


def family_name(component: ComponentData) -> str:
    """The name of the indexed component or container that holds `component`, or else its own."""
    return component.name.rpartition("[")[0] if component.name.endswith("]") else component.name


def _kernel_parts(model: IBlock, leader: Level) -> Iterator[Part]:
    for component in model.components(active=True):
        if kind := _KINDS.get(component.ctype.__name__):
            yield Part(kind, component, Place(leader))


class _Walk:
    """A part may show up several times, and belongs where it is met first.

    A Disjunct belongs to its Disjunction, wherever it is declared. So Disjuncts that none has
    named wait, and References wait until last.
    """

    def __init__(self, model: BlockData, levels: list[Level]) -> None:
        self._levels = levels
        self._declared, self._disjuncts, self._referred = (
            deque[tuple[Iterable[ComponentData], type, Place]]() for _ in range(3)
        )
        self._seen: set[int] = {id(model)}
        #: By the id of each block that has been entered.
        self._places: dict[int, Place] = {}
        self._enter(model, Place(levels[0]))

    def parts(self) -> Iterator[Part]:
        while queue := self._declared or self._disjuncts or self._referred:
            members, ctype, shown_at = queue.popleft()
            kind = _KINDS.get(ctype.__name__)
            for part in members:
                if id(part) in self._seen or not part.active:
                    continue
                self._seen.add(id(part))
                place = self._home_of(part, shown_at) if queue is self._referred else shown_at
                if place is None:
                    continue
                if kind is None:
                    yield from self._block(part, ctype, place)
                # What `mpec.nl` marks is half of a condition, and its bounds are not a constraint.
                elif not hasattr(part, "_complementarity"):
                    yield Part(kind, part, place)
                if kind is Kind.DISJUNCTION:
                    self._declared.append((part.disjuncts, Disjunct, place))

    def _block(self, block: BlockData, ctype: type, place: Place) -> Iterator[Part]:
        if (inside := _place_inside(block, ctype, place, self._levels)) is None:
            return
        if inside.disjunct is block:
            yield Part(Kind.DISJUNCT, block, place)
        if _awaits_its_condition(block):
            yield Part(Kind.COMPLEMENTARITY, block, place)
        self._enter(block, inside)

    def _enter(self, block: BlockData, place: Place) -> None:
        self._places[id(block)] = place
        for component in block.component_objects(active=True, descend_into=False):
            ctype = component.ctype
            if ctype.__name__ not in _KINDS and ctype.__name__ not in _BLOCKS:
                _require_no_effect(component)
            elif component.local_name != GUARD:
                queue = self._disjuncts if ctype is Disjunct else self._declared
                queue = self._referred if component.is_reference() else queue
                queue.append((component.values(), ctype, place))

    def _home_of(self, part: ComponentData, shown_at: Place) -> Place | None:
        """A Reference moves nothing out of its Disjunct. None if that is never chosen."""
        block = part.parent_block()
        while block is not None and id(block) not in self._places:
            if block.ctype is Disjunct and _is_chosen(block) is not True:
                return None
            block = block.parent_block()
        home = self._places.get(id(block), shown_at)
        return shown_at if home.disjunct is None else home


def _is_chosen(disjunct: BlockData) -> bool | None:
    indicator = disjunct.binary_indicator_var
    return bool(round(indicator.value)) if indicator.fixed and indicator.value is not None else None


def _place_inside(block: BlockData, ctype: type, place: Place, levels: list[Level]) -> Place | None:
    """None for a Disjunct that is sure not to be chosen."""
    if ctype is Disjunct:
        if (chosen := _is_chosen(block)) is None:
            return Place(place.level, block)
        return place if chosen else None
    if ctype is not Block or not isinstance(block.parent_component(), SubModel):
        return place
    if place.level is not levels[0]:
        raise UnsupportedModelError(
            f"{block.name}: a follower nested in the follower {place.level.block.name} "
            "makes three levels, and revcvx solves two."
        )
    if place.disjunct is not None:
        raise UnsupportedModelError(
            f"{block.name}: a follower cannot depend on the Disjunct {place.disjunct.name}. "
            "Declare it outside."
        )
    levels.append(Level(block))
    return Place(levels[-1])


def _awaits_its_condition(block: BlockData) -> bool:
    """`mpec.nl` and `mpec.standard_form` only mark the condition. The other two write it out."""
    written_out = ("ccon", "ccon_l", "complements")
    return isinstance(block, ComplementarityData) and all(
        block.component(name) is None for name in written_out
    )


def _require_no_effect(component: Component) -> None:
    name = component.ctype.__name__
    if isinstance(component, ActiveComponent):
        parts = component.values() if hasattr(component, "values") else [component]
        takes_effect = name != "Suffix" and any(getattr(part, "active", True) for part in parts)
    else:
        takes_effect = name == "DerivativeVar"
    if takes_effect:
        advice = _ADVICE.get(name, "Transform it into constraints, or remove it.")
        raise UnsupportedModelError(
            f"{component.name}: revcvx does not read an active {name}. {advice}"
        )
