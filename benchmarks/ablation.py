"""Switch off each route, cut and heuristic in turn: `python -m benchmarks.ablation [name ...]`.

A part pays if some model takes longer without it. Each is tried only on the models that call it.
For other models, use `noting_calls` and `switched_off` around solves of your own.
"""

import contextlib
import statistics
import sys
import time
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple
from unittest import mock

import pyomo.environ as pyo

from pyomo_revcvx.methods.boxes import search
from pyomo_revcvx.numerics.arrays import NO_ROWS
from pyomo_revcvx.strategy import choice, rules

from .compare import SIZES
from .families import pyomo_model

LIMIT, SEED, SHIFT = 10, 7, 0.01


class Part(NamedTuple):
    """The attribute `name` of `owner`, as it is without the part, and as it is when watched."""

    owner: Any
    name: str
    off: Any
    watched: Any


def _noted(function, note):
    def noting(*args, **options):
        note()
        return function(*args, **options)

    return noting


def _function(path, stand_in):
    module, _, names = path.partition(":")
    owner, (*outer, name) = import_module(f"pyomo_revcvx.{module}"), names.split(".")
    owner = getattr(owner, *outer) if outer else owner
    kind = staticmethod if isinstance(vars(owner).get(name), staticmethod) else lambda f: f
    return Part(owner, name, kind(stand_in), lambda now, note: kind(_noted(now, note)))


def _member(owner, name, index, watch):
    members = getattr(owner, name)

    def watched(now, note):
        return (*now[:index], watch(now[index], note), *now[index + 1 :])

    return Part(owner, name, (*members[:index], *members[index + 1 :]), watched)


def _watch_rule(rule, note):
    return lambda structure: (plan := rule(structure)) and (note() or plan)


def _watch_rival(rival, note):
    return rival._replace(route=replace(rival.route, run=_noted(rival.route.run, note)))


def _watch_heuristic(make, note):
    return lambda on: (made := make(on)) and replace(made, run=_noted(made.run, note))


def _unchanged(problem, *_):
    return problem


def _nothing(*_, **__):
    return None


#: Without these rules some models would have no route at all.
_LAST_RESORTS = (rules._integer_follower, rules._any_follower, rules._anything_else)
PARTS = {
    **{
        f"rule {rule.__name__.strip('_')}": _member(choice, "RULES", index, _watch_rule)
        for index, rule in enumerate(choice.RULES)
        if rule not in _LAST_RESORTS
    },
    **{
        f"rival {rival.route.name}": _member(choice, "_RIVALS", index, _watch_rival)
        for index, rival in enumerate(choice._RIVALS)
    },
    **{
        f"heuristic {make.__name__}": _member(search, "HEURISTICS", index, _watch_heuristic)
        for index, make in enumerate(search.HEURISTICS)
        if index  # the search relies on its descents
    },
    "submodular cuts": _function("methods.boxes.cuts.submodular:_find_sums", lambda *_: []),
    "cycle cuts": _function("methods.boxes.handlers.products:Products.strengthened", _unchanged),
    "perspective cuts": _function("methods.boxes.milp:idle_states", _nothing),
    "symmetry": _function("modeling.formulation.assembly:_orderings", lambda *_: NO_ROWS),
    "penalties": _function("methods.boxes.basics:Watcher.next_watch", _nothing),
    "ranges at the root": _function("methods.boxes.search:BoxSearch._shrink_root", _nothing),
    "branching on variables": _function(
        "methods.boxes.branching:_forms_to_pass_on", lambda *_: NO_ROWS
    ),
    "newton": _function("search.points.local:descend_by_newton", _nothing),
    "nearest starts": _function("methods.boxes.handlers.products:Products.likely_start", _nothing),
    "plans for networks": _function(
        "methods.networks.plans.planner:Planner.heuristics", lambda _: []
    ),
    "openings": _function("strategy.solve:_open", _nothing),
    "kicks to tolls": _function("methods.bilevel.tolls.descent:Descent.kick", _nothing),
    "interdiction cuts": _function("methods.bilevel.linking:caps_of", _nothing),
}


def switched_off(name):
    part = PARTS[name]
    return mock.patch.object(part.owner, part.name, part.off)


@contextlib.contextmanager
def noting_calls():
    """Yields a set that gains the name of each part that is called."""
    called = set()
    with contextlib.ExitStack() as stack:
        for name, part in PARTS.items():
            now = getattr(part.owner, part.name)
            watched = part.watched(now, lambda name=name: called.add(name))
            stack.enter_context(mock.patch.object(part.owner, part.name, watched))
        yield called


def seconds(family, sizes):
    model, start = pyomo_model(family, sizes, SEED), time.process_time()
    pyo.SolverFactory("revcvx").solve(model, options={"time_limit": LIMIT}, load_solutions=False)
    return time.process_time() - start + SHIFT


def main(names):
    usual, users = {}, {name: [] for name in PARTS}
    for case in [(family, sizes) for family, each in SIZES.items() for sizes in each]:
        with noting_calls() as called:
            seconds(*case)
        usual[case] = seconds(*case)
        for name in called:
            users[name].append(case)
    print("| without | models | mean slowdown | largest | on |\n|---|---|---|---|---|")
    for name in filter(users.get, names or PARTS):
        with switched_off(name):
            ratios = {case: seconds(*case) / usual[case] for case in users[name]}
        worst, mean = max(ratios, key=ratios.get), statistics.geometric_mean(ratios.values())
        print(f"| {name} | {len(ratios)} | {mean:.2f} | {ratios[worst]:.2f} | {worst[0]} |")


if __name__ == "__main__":
    main(sys.argv[1:])
