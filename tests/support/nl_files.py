"""Write `.nl` files, as Pyomo does and by hand."""

import struct

import pyomo.environ as pyo

#: Maximise 2 x + 3 y with 3 sqrt(x) + 4 sqrt(y) <= 14, y <= x + 9 and a whole y. It has a defined
#: variable, suffixes and initial values. A record is a letter, its fields' kinds, and the fields.
RECORDS = [
    ("S", "iis", 0, 1, "priority"),
    ("", "ii", 1, 5),
    ("S", "iis", 5, 1, "scale"),
    ("", "id", 0, 0.5),
    ("V", "iii", 2, 0, 1),
    ("o", "i", 2),
    ("s", "h", 3),
    ("o", "i", 39),
    ("v", "i", 0),
    ("C", "i", 0),
    ("o", "i", 54),
    ("", "i", 3),
    ("v", "i", 2),
    ("l", "i", 0),
    ("o", "i", 2),
    ("n", "d", 4.0),
    ("o", "i", 5),
    ("v", "i", 1),
    ("n", "d", 0.5),
    ("C", "i", 1),
    ("n", "d", 0.0),
    ("O", "ii", 0, 1),
    ("n", "d", 0.0),
    ("d", "i", 1),
    ("", "id", 0, 1.0),
    ("x", "i", 1),
    ("", "id", 0, 2.5),
    ("r", ""),
    ("1", "d", 14.0),
    ("1", "d", 9.0),
    ("b", ""),
    ("0", "dd", 0.0, 9.0),
    ("0", "dd", 0.0, 8.5),
    ("k", "i", 1),
    ("", "i", 2),
    ("J", "ii", 0, 2),
    ("", "id", 0, 0.0),
    ("", "id", 1, 0.0),
    ("J", "ii", 1, 2),
    ("", "id", 0, -1.0),
    ("", "id", 1, 1.0),
    ("G", "ii", 0, 2),
    ("", "id", 0, 2.0),
    ("", "id", 1, 3.0),
]
HEADER = (
    "{}3 1 1 0\n 2 2 1 0 0\n 1 0\n 0 0\n 2 0 0\n 0 0 {} 1\n 0 0 0 1 0\n 4 2\n 0 0\n 0 0 0 1 0\n"
)
BEST_X, BEST_Y = ((14 - 4 * 8**0.5) / 3) ** 2, 8


def as_text():
    lines = [
        letter + " " * letter.isdigit() + " ".join(map(str, fields))
        for letter, _, *fields in RECORDS
    ]
    return (HEADER.format("g", 0) + "\n".join(lines) + "\n").encode()


def as_binary(order="<"):
    def packed(kind, field):
        if kind == "s":
            return packed("i", len(field)) + field.encode()
        return struct.pack(order + kind, field)

    records = [
        letter.encode() + b"".join(map(packed, kinds, fields)) for letter, kinds, *fields in RECORDS
    ]
    return HEADER.format("b", 1 + (order == ">")).encode() + b"".join(records)


def minimising(objective, bounds=("0 -1 3",), logic=None):
    """The items of each expression are separated by spaces."""
    header = (
        f"g3 1 1 0\n {len(bounds)} 0 1 0 0 {int(bool(logic))}\n 0 1\n 0 0\n 0 {len(bounds)} 0\n"
    )
    header += " 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n 0 0 0 0 0\n"
    lines = ["L0", *logic.split()] if logic else []
    return (header + "\n".join([*lines, "O0 0", *objective.split(), "b", *bounds, ""])).encode()


def written(model, path):
    """As Pyomo's interface to AMPL's solvers writes it, but with names."""
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path
