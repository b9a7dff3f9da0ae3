import bz2
import lzma
import math
import random
import struct

import pytest
import sympy as sp

import polymodel
from polymodel import ModelError

HEADER = """g3 1 1 0\t# problem small
 4 3 1 1 1\t# vars, constraints, objectives, ranges, eqns
 2 1
 0 0
 2 3 1
 0 0 0 1
 1 0 0 1 0
 7 3
 0 0
 1 0 0 0 0
"""
# Each record is a key, the layout of its fields, and the fields.
RECORDS = [
    *[("S", "iis", 0, 1, "priority"), ("", "ii", 1, 9)],
    *[("V", "iii", 4, 1, 0), ("", "id", 0, 2.0), ("o", "i", 77), ("v", "i", 0)],
    *[("C", "i", 0), ("o", "i", 2), ("v", "i", 4), ("o", "i", 16), ("v", "i", 1)],
    *[("C", "i", 1), ("o", "i", 54), ("", "i", 3), ("o", "i", 5), ("v", "i", 1), ("s", "h", 3)],
    *[("l", "i", 7), ("o", "i", 3), ("v", "i", 0), ("n", "d", 3.0)],
    *[("C", "i", 2), ("n", "d", 0.0)],
    *[("O", "ii", 0, 1), ("o", "i", 1), ("v", "i", 4), ("o", "i", 2), ("v", "i", 2), ("v", "i", 2)],
    *[("d", "i", 1), ("", "id", 0, 1.0), ("x", "i", 2), ("", "id", 0, 0.5), ("", "id", 2, -1.0)],
    *[("r", ""), ("0", "dd", -5.0, 2.5), ("2", "d", 1.0), ("4", "d", 1.0)],
    *[("b", ""), ("0", "dd", -1.0, 2.0), ("1", "d", 4.0), ("3", ""), ("0", "dd", 0.0, 1.0)],
    *[("k", "i", 3), ("", "i", 3), ("", "i", 5), ("", "i", 5)],
    *[("J", "ii", 0, 3), ("", "id", 0, 0.0), ("", "id", 1, 0.0), ("", "id", 3, 0.1)],
    *[("J", "ii", 1, 2), ("", "id", 0, 0.0), ("", "id", 1, 0.0)],
    *[("J", "ii", 2, 2), ("", "id", 0, 1.0), ("", "id", 3, -1.0)],
    *[("G", "ii", 0, 3), ("", "id", 0, 0.0), ("", "id", 2, 0.0), ("", "id", 3, 12.25)],
]
WAVES_AND_LOGS = ("tanh", "tan", "sqrt", "sinh", "sin", "log10", "log", "exp", "cosh", "cos", "atanh")
TEXT = HEADER + "".join(f"{key}{' '.join(map(str, fields))}\n" for key, _, *fields in RECORDS)


def binary(order="<"):
    data = ("b" + HEADER[1:]).replace(" 0 0 0 1\n", f" 0 0 {1 + (order == '>')} 1\n").encode()
    for key, layout, *fields in RECORDS:
        if "s" in layout:
            layout, fields = f"iii{len(fields[2])}s", [*fields[:2], len(fields[2]), fields[2].encode()]
        data += key.encode() + struct.pack(order + layout, *fields)
    return data


def objective_only(expression, bounds="0 1 2"):
    header = "g3 1 1 0\n 2 0 1\n 0 1\n 0 0\n 0 2 0\n 0 0\n 0 0\n 0 0\n 0 0\n 0 0 0 0 0\n"
    return header + "\n".join(["O0 0", *expression.split(), "b", bounds, bounds, ""])


def test_every_segment(read, summary):
    x, n, z, b = sp.symbols("v:4")
    defined, first = 2 * x + x**2, sp.expand(-(2 * x + x**2) * n + sp.Rational(0.1) * b)
    assert summary(read(TEXT, "m.nl")) == (
        True,
        {
            "v0": [-1, 2, False],
            "v1": [-math.inf, 4, True],
            "v2": [-math.inf, math.inf, False],
            "v3": [0, 1, True],
        },
        defined - z**2 + 49 * b / 4,
        [(-5 - first, False), (first - sp.S(5) / 2, False), (-6 - n**3 - x / 3, False), (x - b - 1, True)],
    )


SAVED_FORMS = {
    "binary": binary(),
    "big-endian": binary(">"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "comments": TEXT.replace("\n", "\t#Gr\xf6\xdfe\n\n").encode("latin-1"),
    "bzip2": bz2.compress(binary()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_the_way_a_file_is_saved_does_not_matter(read, summary, form):
    assert summary(read(SAVED_FORMS[form], "M.NL")) == summary(read(TEXT, "m.nl"))


def test_names_come_from_the_files_beside(read, summary, tmp_path):
    (tmp_path / "m.col").write_bytes("z['New York']\r\nn\r\n\u03b1\r\nb".encode("utf-16"))
    (tmp_path / "m.row").write_text("range\nfloor\nlink\nprofit\n")
    problem = read(TEXT, "m.nl.gz")
    assert summary(problem)[1]["z['New York']"] == [-1, 2, False]
    assert problem._model.row_names == ("range", "range", "floor", "link")
    (tmp_path / "m.col").write_text("x\ny\n")
    with pytest.raises(ModelError, match=r"m\.col has 2 names where the model needs 4"):
        read(TEXT, "m.nl")


def test_a_solve_begins_at_the_initial_values(read, tmp_path):
    problem = read(objective_only("o2 v0 v1") + "x2\n0 1.25\n1 1.75\n", "m.nl")
    problem.write(tmp_path / "copy.nl")
    problem = polymodel.read(tmp_path / "copy.nl")
    assert list(problem.solve(time_limit=0).point.values()) == [1.25, 1.75]
    other = dict.fromkeys(problem.variables, 2)
    assert problem.solve(time_limit=0, start=other).point == other


@pytest.mark.parametrize("data", [TEXT.encode(), binary()], ids=["text", "binary"])
def test_a_file_cut_off_anywhere_is_refused(read, data):
    for length in range(len(data)):
        with pytest.raises(ModelError, match=r"m\.nl, (line|byte)"):
            read(data[:length], "m.nl")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3", "Minimize", "line 1: this is not an .nl file"),
        (" 4 3 1 1 1", " 4000000000000 3 1 1 1", "declares more than the file can hold"),
        (" 4 3 1 1 1", " 4 3 1 1 1 2", "0 of its 2 logical constraints"),
        (" 0 0 0 1", " 0 1 0 1", "imported functions"),
        (" 1 0 0 1 0", " 1 0 0 2 0", "do not add up"),
        ("o77\nv0", "o77\nv4", "line 16: variable 4 is neither declared nor defined"),
        ("o77", "o56", r"line 15: precision \(o56\) is not supported"),
        ("o54\n3", "o54\n-3", "cannot have -3 operands"),
        ("o54\n3", "o54\n3000000000", "expected an operator, a number or a variable, found 'C'"),
        ("n3.0", "nnan", "expected a finite number"),
        ("n3.0", "n3,0", "expected a number, found '3,0'"),
        ("s3", "s3000", "line 27: An exponent has size 3000"),
        ("C2", "C1", "repeats an earlier one"),
        ("C2", "C3", "there is no constraint 3"),
        ("O0 1", "O0 2", "sense must be 0 or 1"),
        ("\n21.0", "\n2inf", "nothing can lie between"),
    ],
)
def test_an_error_gives_the_place_and_the_cause(read, old, new, message):
    assert old in TEXT
    with pytest.raises(ModelError, match=message):
        read(TEXT.replace(old, new, 1), "m.nl")


@pytest.mark.parametrize("data", [TEXT.encode(), binary()], ids=["text", "binary"])
def test_fuzzing_finds_only_model_errors(read, data):
    rng, accepted = random.Random(0), 0
    splinters = [b"\n", b"-", b"9" * 12, b"e308", b"\xff\xff\xff\x7f", b"\0", b"o5\n", b"o3\n", b"5 1 1\n"]
    for _ in range(600):
        at, source = rng.randrange(len(data)), rng.randrange(len(data))
        insert = rng.choice([rng.choice(splinters), data[source : source + rng.choice([1, 1, 1, 9])]])
        try:
            read(data[:at] + insert + data[at + rng.choice([0, len(insert)]) :], "m.nl")
            accepted += 1
        except ModelError as error:
            assert "m.nl" in str(error)
    assert 30 < accepted < 570


def test_long_chains_become_one_sum_and_one_product(read):
    problem = read(objective_only("o0 o2 v0 o2 n3 o2 v1 v0 " * 5000 + "n1"), "m.nl")
    assert problem.evaluate(dict.fromkeys(problem.variables, 2)) == 5000 * 24 + 1
    assert len(problem._model.graph.tape.op) == 6


def test_a_tower_of_constants_does_not_explode(read):
    problem = read(objective_only("o2 v0 " + "o5 " * 3 + "n1.0000000001" + " n1000" * 3), "m.nl")
    assert problem.evaluate(dict.fromkeys(problem.variables, 1)) == pytest.approx(math.exp(0.1), rel=1e-6)


def test_several_objectives(read):
    text = objective_only("v0").replace(" 2 0 1", " 2 0 2") + "O1 1\nv1\n"
    with pytest.warns(UserWarning, match="the first one counts"):
        assert read(text, "m.nl").objective == polymodel.minimize(sp.Symbol("v0"))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        *[(f"o{code} v0", getattr(math, name)(0.25)) for code, name in enumerate(WAVES_AND_LOGS, 37)],
        ("o49 v0", math.atan(0.25)),
        ("o50 v0", math.asinh(0.25)),
        ("o51 v0", math.asin(0.25)),
        ("o52 v1", math.acosh(1.5)),
        ("o53 v0", math.acos(0.25)),
        ("o15 o1 v0 v1", 1.25),
        ("o3 v1 o2 n2 v0", 3),
        ("o5 v0 v1", 0.125),
        ("o76 v0 o3 n-1 n2", 2),
        ("o78 n4 v1", 8),
        ("o5 o16 v0 o0 n-1 n-2", -64),
        ("o6 v1 v0", 1.25),
        ("o6 v0 v1", 0),
        ("o11 3 v1 v0 n1", 0.25),
        ("o12 3 v0 v1 n1", 1.5),
    ],
)
def test_functions(read, expression, expected):
    problem = read(objective_only(expression, "2 0"), "m.nl")
    assert problem.evaluate(dict(zip(problem.variables, (0.25, 1.5), strict=True))) == pytest.approx(expected)


def test_a_factor_of_zero_keeps_the_domain(read):
    problem = read(objective_only("o0 v0 o2 n0 o39 v0", "0 -1 1"), "m.nl")
    assert problem.solve(workers=1).value == pytest.approx(0, abs=1e-6)


def test_names_of_defined_variables_may_follow(read, tmp_path):
    (tmp_path / "m.col").write_text("a\nb\nc\nd\ndefined\n")
    assert [symbol.name for symbol in read(TEXT, "m.nl").variables] == list("abcd")


@pytest.mark.parametrize(
    ("nonlinear", "whole", "row", "objective", "expected"),
    [
        ("1 3", "0 1", "o77 v0", "o2 v1 v2", [2]),  # as AMPL counts
        ("1 2", "0 1", "o77 v0", "o2 v1 v2", [2]),
        ("1 2", "1 0", "o77 v0", "o2 v1 v2", [0]),
        ("2 1", "1 0", "o2 v1 v2", "o77 v0", [2]),
        ("2 1", "1 1", "o2 v1 v2", "o77 v0", [0, 2]),
        ("2 1", "1 1", "o2 v0 v1", "o77 v2", [1, 2]),
        ("1 2", "0 1", "o77 v1", "o2 v0 v2", None),  # the groups are mixed
        ("1 2", "0 1", "o77 v0", "o2 v1 v3", None),
        ("1 1", "0 1", "n0", "n0", None),  # either may be first
    ],
)
def test_integers_are_placed_where_groups_are_counted_apart(read, nonlinear, whole, row, objective, expected):
    text = f"g3 1 1 0\n 4 1 1\n 1 1\n 0 0\n {nonlinear} 0\n 0 0\n 0 0 0 {whole}\n 0 0\n 0 0\n 0 0 0 0 0\n"
    text += "\n".join(["C0", *row.split(), "O0 0", *objective.split(), "r", "1 4", "b", *"3333", ""])
    if expected is None:
        with pytest.raises(ModelError, match="unclear which are integers"):
            read(text, "m.nl")
    else:
        assert [j for j, symbol in enumerate(read(text, "m.nl").variables) if symbol.is_integer] == expected
