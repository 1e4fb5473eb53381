"""The direction of imports, and other rules of docs/architecture.md."""

import ast
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "pyomo_revcvx"
MODULES = sorted(PACKAGE.rglob("*.py"))
#: A module may import from its own layer, and from those on earlier lines.
LAYERS = [
    ["errors"],
    ["numerics"],
    ["runtime"],
    ["functions", "lp"],
    ["problem"],
    ["search"],
    ["methods.route"],
    ["methods.boxes", "methods.differences"],
    ["methods.level_set", "methods.bilevel", "methods.networks", "methods.decomposition"],
    ["methods.quadratic"],
    ["methods"],
    ["strategy"],
    ["modeling.submodel", "modeling.expressions"],
    ["modeling.reading"],
    ["modeling.curvature"],
    ["modeling.formulation"],
    ["modeling.answers"],
    ["modeling"],
    ["plugin"],
    ["__init__"],
]
HEIGHT = {layer: height for height, line in enumerate(LAYERS) for layer in line}


def layer_of(parts):
    return next(name for name in (".".join(parts[:2]), parts[0]) if name in HEIGHT)


def imports_of(path):
    """The outside packages that a module imports, and the parts of each of our own modules."""
    folder, outside, own = path.relative_to(PACKAGE).parts[:-1], set(), []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            outside |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            outside.add(node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            base = [*folder[: len(folder) + 1 - node.level], *(node.module or "").split(".")]
            own += [[*filter(None, base), alias.name] for alias in node.names]
    return outside, own


def test_imports_run_one_way():
    for path in MODULES:
        layer = layer_of(path.relative_to(PACKAGE).with_suffix("").parts)
        outside, own = imports_of(path)
        for other in map(layer_of, own):
            assert other == layer or HEIGHT[other] < HEIGHT[layer], f"{path.name} imports {other}"
        assert "highspy" not in outside or layer == "lp", path
        knows_pyomo = layer == "errors" or HEIGHT[layer] > HEIGHT["strategy"]
        assert "pyomo" not in outside or knows_pyomo, path


def test_only_the_error_lies_loose_and_the_tests_mirror_the_folders():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "errors"}
    tested = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert tested <= {path.parent.name for path in MODULES}


def test_no_folder_holds_more_than_about_ten_modules():
    assert max(Counter(path.parent for path in MODULES if path.stem != "__init__").values()) <= 11


def test_every_very_small_or_large_number_in_the_source_has_a_name():
    unnamed = [
        f"{path.name}:{node.lineno}"
        for path in MODULES
        for function in ast.walk(ast.parse(path.read_text()))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, float)
        if node.value and not 1e-2 < node.value < 1e3
    ]
    assert not unnamed
