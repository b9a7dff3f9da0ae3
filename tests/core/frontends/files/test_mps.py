import math
import random
import re

import pytest
import sympy as sp

from polymodel import ModelError

MPS = """* A small model
NAME          small one
OBJSENSE
    MAX
ROWS
 N  profit
 L  cap
 G  floor
 E  link
 N  spare
COLUMNS
    x         profit    0.1            cap       1
    x         spare     5
    MARKER    'MARKER'                 'INTORG'
    n         floor     -2D0           link      1e-12
    b         profit    3
    MARKER    'MARKER'                 'INTEND'
    y         link      1
RHS
    RHS       profit    -7             cap       4
    RHS       floor     -6
RANGES
    RNG       cap       2.5
BOUNDS
 UP BND       x         4
 LO BND       n         -1
 MI BND       y
QUADOBJ
    x         x         -2
    x         y         3
QCMATRIX      floor
    x         y         0.5
    y         x         0.5
    y         y         -1
ENDATA
"""
x, y, n, b = sp.symbols("x y n b")


def test_mps_is_read_exactly(read, summary):
    assert summary(read(MPS, "m.mps")) == (
        True,
        {"x": [0, 4, False], "y": [-math.inf, math.inf, False], "n": [-1, math.inf, True], "b": [0, 1, True]},
        x / 10 + 3 * b + 7 - x**2 + 3 * x * y,
        [
            (sp.Rational(3, 2) - x, False),
            (x - 4, False),
            (2 * n - x * y + y**2 - 6, False),
            (n / 10**12 + y, True),
        ],
    )


SAVED_FORMS = {
    "utf-8 with a mark": MPS.encode("utf-8-sig"),
    "utf-16": MPS.encode("utf-16"),
    "crlf": MPS.replace("\n", "\r\n"),
    "cr": MPS.replace("\n", "\r"),
    "lower case": MPS.lower(),
    "tabs": re.sub(" +", "\t", MPS),
    "no indent": re.sub("(?m)^ +", "", MPS),
    "indented headings": re.sub(r"(?m)^(?=\w)", "  ", MPS),
    "no names of vectors": re.sub(" (RHS|RNG|BND) ", " ", MPS),
    "sense in the heading": MPS.replace("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
    "named objective": MPS.replace("ROWS", "OBJNAME\n profit\nROWS\n N other"),
    "whole matrix": MPS.replace("QUADOBJ", "QMATRIX\n y x 3"),
    "qsection": MPS.replace("QUADOBJ", "QSECTION profit"),
    "dollar comments": re.sub(r"(?m)^([^*].*)$", r"\1  $x 1", MPS).encode().replace(b"$x 1", b"$\xf6 1", 3),
    "dollar comments without names of vectors": re.sub(" (RHS|RNG|BND) (.*)", r" \2 $note", MPS),
    "dollar lines": MPS.replace("* A", "$A").replace("COLUMNS", "COLUMNS\n  $ x cap 3"),
    "rows named with dollars": re.sub("(cap|link|floor)", r"$\1", MPS),
    "notes at the end": (MPS + "IMPORTANCES\n x 2\n bounds are rough\n").encode() + b"Gr\xf6\xdfe",
    "repeated zeros": MPS.replace("COLUMNS", "COLUMNS\n x cap 0 cap 0").replace("spare     5", "cap 0"),
    "a zero in the other triangle": MPS.replace("QUADOBJ", "QUADOBJ\n y x 0"),
    "comments": MPS.replace("5\n", "5 $ a remark\n\n").encode() + b"* Gr\xf6\xdfe",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_the_way_a_file_is_saved_does_not_matter(read, summary, form):
    assert summary(read(SAVED_FORMS[form], "M.MPS")) == summary(read(MPS, "m.mps"))


def test_the_fixed_format_has_spaces_in_names(read, summary):
    problem = read(MPS.replace(" x   ", " x 1 ").replace("cap", "c p"), "m.mps")
    assert summary(problem)[2].subs(sp.Symbol("x 1"), x) == summary(read(MPS, "m.mps"))[2]
    assert problem._model.row_names[0] == "c p"


def one_column(kind="G", tail=""):
    return f"ROWS\n N obj\n {kind} r\nCOLUMNS\n x obj 1 r 1\nRHS\n RHS r 2\n{tail}\nENDATA"


@pytest.mark.parametrize(
    ("kind", "width", "lower", "upper"),
    [("L", 3, -1, 2), ("L", -3, -1, 2), ("G", 3, 2, 5), ("G", -3, 2, 5), ("E", 3, 2, 5), ("E", -3, -1, 2)],
)
def test_ranges(read, summary, kind, width, lower, upper):
    rows = summary(read(one_column(kind, f"RANGES\n R r {width}"), "m.mps"))[3]
    assert rows == [(lower - x, False), (x - upper, False)]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("FX B x -2", [-2, -2, False]),
        ("FR B x", [-math.inf, math.inf, False]),
        ("MI B x 0\n UP B x -1", [-math.inf, -1, False]),
        ("LO B x -1e30\n UP B x Infinity", [-math.inf, math.inf, False]),
        ("UP B x 1\n PL B x", [0, math.inf, False]),
        ("BV x 1", [0, 1, True]),
        ("LI B x -3", [-3, math.inf, True]),
        ("UI B x 3", [0, 3, True]),
    ],
)
def test_bounds(read, summary, lines, expected):
    assert summary(read(one_column(tail=f"BOUNDS\n {lines}"), "m.mps"))[1] == {"x": expected}


@pytest.mark.parametrize(
    "lines",
    ["S1 SOS s1 9\n s1 x 1\n s1 y 2", "S1\n x:1\n y:2", "S1 set\n x 1\n y 2", "S1 SOS\n s x:1\n s y:2"],
)
def test_spellings_of_an_ordered_set(read, lines):
    text = f"ROWS\n N o\nCOLUMNS\n x o -1\n y o -2\nBOUNDS\n UP B x 1\n UP B y 1\nSOS\n {lines}\nENDATA"
    assert read(text, "m.mps").solve(workers=1).value == pytest.approx(-2)


def test_a_column_s_name_may_start_with_a_dollar(read, summary):
    text = "ROWS\n N o\nCOLUMNS\n $x o 1 $y 2\nBOUNDS\n UP B $x 3\n FR B $y\nQUADOBJ\n $y $y 2\nENDATA"
    _, bounds, objective, _ = summary(read(text, "m.mps"))
    assert bounds == {"$x": [0, 3, False], "$y": [-math.inf, math.inf, False]}
    assert objective == sp.Symbol("$x") + sp.Symbol("$y") ** 2


def test_a_name_may_be_just_a_dollar(read, summary):
    text = "ROWS\n N o\n L r\nCOLUMNS\n {0} 'MARKER' 'INTORG'\n {0} o -1 r 1\n $ r is a row\n"
    text += "RHS\n {0} r 2\nQUADOBJ\n {0} {0} 2\nENDATA"
    plain = read(text.format("x").replace(" $ r is a row\n", ""), "m.mps")
    assert repr(summary(read(text.format("$"), "m.mps"))).replace("$", "x") == repr(summary(plain))


def test_dollar_comments_in_the_fixed_format(read, summary):
    column = f"    {'my x':10}{'my $ o':10}{2:<15}$ a remark that overruns its field"
    text = f"ROWS\n N  {'my $ o':10}$in dollars\nCOLUMNS\n{column}\nENDATA"
    assert summary(read(text, "m.mps"))[2] == 2 * sp.Symbol("my x")


def test_pulp_says_the_sense_in_a_comment(read):
    with pytest.warns(UserWarning, match="is maximised"):
        assert read("*SENSE:Maximize\n" + one_column(), "m.mps").objective.sense == "maximize"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("* A", "A", "line 1: expected ROWS"),
        ("MAX", "MOST", "line 4: expected MIN or MAX"),
        ("N  spare", "N  cap", "line 10: there is a row named cap already"),
        ("0.1", "0,1", "line 12: expected a number"),
        ("0.1", "1e999999999", "line 12: .*outside the range"),
        ("spare     5", "cap       5", "line 13: x has a coefficient in cap already"),
        ("spare     5", "Spare     5", "line 13: 'Spare' is not listed"),
        ("INTORG", "SOSORG", "line 14: the marker 'SOSORG' is not supported"),
        ("RHS       floor", "RHS2      floor", "line 21: RHS2 is a second vector"),
        ("x         4", "x         -4", "line 25: .*lower bound is 0 by default"),
        ("n         -1", "n         1e30", "line 26: nothing can reach"),
        (" MI", " XX", "line 27: 'XX' is not a kind of bound"),
        ("QUADOBJ", "QMATRIX", "QMATRIX above must list both triangles"),
        ("QUADOBJ", "QUADOBJ\n y x 3", "QUADOBJ above must list one triangle"),
        ("QCMATRIX", "QSECTION", "line 31: write QUADOBJ"),
        ("ENDATA", "GENCONS\n MAX g\nENDATA", "line 35: GENCONS sections are not supported"),
        ("ENDATA", "ENDATA\nQUADOBJ", "line 36: QUADOBJ comes after ENDATA"),
        ("ENDATA", "ENDATA\nNAME q\nQSECTION obj\n x x 1\nENDATA", "line 37: QSECTION comes after"),
        ("ENDATA", "ENDATA\nqcmatrix cap\n x x 1", "line 36: QCMATRIX comes after"),
        ("ENDATA", "", "cut short"),
    ],
)
def test_an_error_gives_the_line_and_the_cause(read, old, new, message):
    with pytest.raises(ModelError, match=message):
        read(MPS.replace(old, new, 1), "m.mps")


def test_fuzzing_finds_only_model_errors(read):
    text = MPS.replace("ENDATA", "SOS\n S2 s\n x 1\n y 2\n n 3\nINDICATORS\n IF cap b 1\nENDATA")
    words = re.findall(r"\S+|\s+", text)
    rng, accepted = random.Random(0), 0
    for _ in range(700):
        changed = list(words)
        for _ in range(rng.randint(1, 2)):
            changed[rng.randrange(len(words))] = rng.choice(
                [*words, "", "1e30", "-inf", "$", "SC", ":", "1e308"]
            )
        try:
            read("".join(changed), "m.mps")
            accepted += 1
        except ModelError as error:
            assert "m.mps" in str(error)
    assert 30 < accepted < 670
