import codecs
import gzip
import random
import re

import pytest
import sympy as sp

from polymodel import ModelError
from polymodel._frontends.files import storage

PIP = """\\ A small model
Maximize
 profit: 2.5 x^2 y - 0.1 x * n + 3
   - y + 4 b
Subject To
 mix: x + 2 y^2 <= 5
 link: x y - n >= -7.5
 x + b = 2
Bounds
 -1 <= x <= 2
 y <= 1.5
 -3 <= n <= 4
Generals
 n
Binaries
 b
End
"""
LP = """Minimize
 obj: x - 2 y + [ 3 x ^ 2 - 4 x * y ] / 2 + 7
Subject To
 ball: x - [ x^2 + y * y ] >= -4
Bounds
 -1 <= x <= 1
 y <= 3
End
"""


def test_pip_is_read_exactly(read, summary):
    x, y, n, b = sp.symbols("x y n b")
    assert summary(read(PIP)) == (
        True,
        {"x": [-1, 2, False], "y": [0, 1.5, False], "n": [-3, 4, True], "b": [0, 1, True]},
        5 * x**2 * y / 2 - x * n / 10 + 3 - y + 4 * b,
        [(x + 2 * y**2 - 5, False), (n - x * y - sp.Rational(15, 2), False), (x + b - 2, True)],
    )


def test_lp_halves_only_the_objectives_bracket(read, summary):
    x, y = sp.symbols("x y")
    _, _, objective, rows = summary(read(LP, "model.lp"))
    assert objective == x - 2 * y + 3 * x**2 / 2 - 2 * x * y + 7
    assert rows == [(x**2 + y**2 - x - 4, False)]


SAVED_FORMS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-16 big-endian without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "dos end mark": lambda text: text + "\x1a",
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "no spaces": lambda text: re.sub(r" *([-+*:]|[<>]?=) *", r"\1", text),
    "upper-case keywords": lambda text: re.sub(r"(?m)^[A-Z].*", lambda match: match[0].upper(), text),
    "short keywords": lambda text: text.replace("Subject To", "s.t.").replace("Maximize", "max"),
    "a token a line": lambda text: "\n".join(text.split("\n", 1)[1].split()),
    "latin-1 comment": lambda text: ("\\ Gr\xf6\xdfe\x85 End\n" + text).encode("latin-1"),
    "shift-jis comment": lambda text: ("\\ \u8868\u793a\n" + text).encode("shift-jis"),
    "line separator in a comment": lambda text: "\\ one\u2028two\x0cthree\n" + text,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_the_way_a_file_is_saved_does_not_matter(read, summary, form):
    assert summary(read(SAVED_FORMS[form](PIP), "MODEL.PIP")) == summary(read(PIP))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("x <= 4", [0, 4]),
        ("x = -2", [-2, -2]),
        ("4 >= x >= -1", [-1, 4]),
        ("x <= -1\n x >= -3", [-3, -1]),
        ("x <= 9\n x <= 1e1", [0, 10]),
        ("x free\nBinary\n x", [0, 1]),
        ("x >= 1\nBinary\n x", [1, 1]),
    ],
)
def test_bounds(read, summary, lines, expected):
    assert summary(read(f"Min\n x\nBounds\n {lines}\nEnd"))[1]["x"][:2] == expected


def test_names_of_other_programs_and_keywords_as_labels(read):
    names = [
        "x(1,2)",
        "y[3,a]",
        "w[1:2]",
        "kg/h",
        "x(a/b)",
        "pow(1)",
        "log(e1)",
        "z#1@f",
        "e1",
        "inflow",
        "\u03b1",
    ]
    bounds = "\n".join(f"{name} <= 1" for name in names)
    problem = read(f"Min\n max: {' + 2 '.join(names)}\nst\n bounds: e1 <= 1\nBounds\n{bounds}\nEnd")
    assert {symbol.name for symbol in problem.variables} == set(names)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x^2 y", "x^2.5 y", "line 3: an exponent must be a whole number"),
        ("x^2 y", "x^-1 y", "line 3: an exponent must be a whole number"),
        ("x^2 y", "x^99999999999 y", "line 3: an exponent must be a whole number"),
        ("x^2 y", "log(x)", r"line 3: log\(x\) is not a polynomial"),
        ("x^2 y", "(x + y)", "line 3: .*no parentheses"),
        ("x^2 y", "exp(x + y)", "line 3: .*no parentheses"),
        ("x^2 y", "x/2", "line 3: .*no division"),
        ("2.5", "2,5", "line 3: .*decimal point"),
        ("2.5", "nan", "line 3: 'nan' can be neither"),
        ("2.5", "1e999999999", "line 3: .*outside the range"),
        ("2.5", "1" * 5000, "line 3: a number may have at most"),
        ("- y", "\u2212 y", "line 4: .*ASCII hyphen"),
        ("4 b", "4 b +", "line 5: expected a number or a variable"),
        ("4 b", "4 gen", "line 4: .*section keyword 'gen'"),
        ("<= 5", "<= 5 y", "line 6: .*right-hand side is one number"),
        ("<= 5", "<= -inf", "line 6: nothing can reach"),
        ("mix:", "mix: b = 2 ->", "line 6: an indicator must be compared with 0 or 1"),
        ("mix:", "mix: b = 1 <->", "line 6: "),
        ("Binaries", "Binarys", "line 15: is Binarys meant as Binary"),
        ("mix:", "mix: 7 >=", "line 6: both signs of a range"),
        ("x^2 y", "x/y", "line 3: x/y looks like a quotient"),
        ("y <= 1.5", "y <= -1.5", "line 11: .*lower bound is 0 by default"),
        ("End", "End\nGenerals\n x", "line 18: expected nothing after End"),
        ("-3 <= n <= 4", "-3 <= n >= 4", "line 12: both signs"),
        ("End", "SOS\n s1: S3:: x:1 y:2\nEnd", "line 18: expected S1:: or S2::"),
        ("End", "SOS\n s1: S1:: x:1 q:2\nEnd", "line 18: expected a variable that an earlier section uses"),
        ("Bounds", "User Cuts\n x <= 1\nBounds", "line 9: User Cuts sections are not"),
        ("End", "General Constraints\n y = MAX ( x , n )\nEnd", "line 17: General Constraints sections"),
        ("End", "Minimize\n x\nEnd", "line 17: expected Bounds"),
        ("End\n", "", "line 16: .*cut short"),
        ("End", "End\n x <= 1", "line 18: expected nothing after End"),
        ("\\ A", "A", "line 1: expected Minimize or Maximize"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_an_error_gives_file_line_and_cause(read, old, new, message):
    with pytest.raises(ModelError, match=rf"model\.pip, {message}"):
        read(PIP.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("] / 2", "]", "must be followed by / 2"),
        ("] / 2", "] / 3", "only be divided by 2"),
        ("x ^ 2", "x ^ 3", "must have degree 2"),
        ("x - 2 y", "x y", "a sign is missing"),
        ("y * y ]", "y * y", r"expected \+, - or \]"),
    ],
)
def test_lp_errors(read, old, new, message):
    with pytest.raises(ModelError, match=message):
        read(LP.replace(old, new, 1), "model.lp")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "model.pip", "line 1: expected Minimize"),
        (PIP, "model.gms", "unknown format"),
        (gzip.compress(PIP.encode())[:-9], "model.pip.gz", "gzip data is damaged"),
        (PIP.replace(" y", " \xe9").encode("latin-1"), "model.pip", "line 3: .*must be UTF-8"),
    ],
    ids=["empty", "extension", "cut gzip", "code page"],
)
def test_unusable_files(read, content, name, message):
    with pytest.raises(ModelError, match=message):
        read(content, name)


def test_a_lack_of_memory_is_not_blamed_on_the_file(read, monkeypatch):
    monkeypatch.setattr(storage, "MAX_BYTES", 2**62)  # no machine can reserve that
    with pytest.raises(MemoryError):
        read(gzip.compress(PIP.encode()))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_uncompressed_bytes(read, monkeypatch, pack):
    monkeypatch.setattr(storage, "MAX_BYTES", 1000)
    assert len(read(pack(PIP.encode().ljust(1000))).variables) == 4
    with pytest.raises(ModelError, match="may hold at most"):
        read(pack(PIP.encode().ljust(1001)))


SPLINTERS = [
    *[
        b"+",
        b"-",
        b"^",
        b"*",
        b"[",
        b"]",
        b"/",
        b":",
        b"<=",
        b"=",
        b"\\",
        b"\n",
        b"(",
        b".",
        b"0",
        b"\xff",
        b"\0",
    ],
    *[
        b" inf ",
        b" free ",
        b" End ",
        b" st ",
        b" Bounds ",
        b" bin ",
        b"1e308",
        b"1e-320",
        b"^1000",
        b"->",
        b" SOS S2:: ",
        b" semi ",
        b"9" * 30,
    ],
]


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, source = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        insert = rng.choice([b"", rng.choice(SPLINTERS), rng.choice(SPLINTERS), data[source : source + 12]])
        data = data[:at] + insert + data[at + rng.choice([0, 0, 1, 3, 10]) :]
    return data


@pytest.mark.parametrize(("text", "name"), [(PIP, "model.pip"), (LP, "model.lp")], ids=["pip", "lp"])
@pytest.mark.filterwarnings("ignore:.*is read as a difference")
def test_fuzzing_finds_only_model_errors(read, text, name):
    rng = random.Random(0)
    accepted = refused = 0
    for _ in range(1500):
        data = mutated(text.encode(), rng)
        try:
            read(mutated(gzip.compress(data, mtime=0), rng) if rng.random() < 0.05 else data, name)
            accepted += 1
        except ModelError as error:
            assert name in str(error)
            refused += 1
    assert min(accepted, refused) > 50


@pytest.mark.parametrize("name", ["make_2024-01", "New-York", "y-z", "y-01", "plant-2a", "slack-"])
def test_a_name_with_a_hyphen_is_refused(read, name):
    with pytest.raises(ModelError, match=f"line 2: {name} could be one name or a difference"):
        read(f"Maximize\n 3 {name} + y\nSubject To\n R0: {name} + 2 y <= 10\nEnd\n", "model.lp")


def test_a_difference_without_spaces_is_still_read(read):
    text = "Maximize\n {}\nBounds\n x <= 1\n y <= 1\nEnd\n".format
    x, y = sp.symbols("x y")
    with pytest.warns(UserWarning, match="line 2: x-y is read as a difference"):
        assert read(text("x-y"), "model.lp").objective.expression == x - y
    for objective in ("x-1 y", "1x-y", "x -y", "0+x-y", "x - 10e-1 y"):
        assert read(text(objective), "model.lp").objective.expression == x - y
    assert read(text("x-y"), "model.pip").objective.expression == x - y


@pytest.mark.parametrize("label", ["cap-1", "1st", "3_day_limit", "a+b", "c[1:2]", "1.5", "r(a/b)"])
@pytest.mark.parametrize("name", ["x", "kg/h", "pow(1)"])
def test_labels_and_names_as_other_programs_write_them(read, summary, label, name):
    problem = read(f"Minimize\n {name}\nSubject To\n {label}: {name} >= 0.5\nEnd\n", "m.lp")
    assert summary(problem)[3] == [(sp.Rational(1, 2) - sp.Symbol(name), False)]
    assert problem._model.row_names == (label,)


def test_empty_sections_and_variables_that_are_only_declared(read, summary):
    text = "min\n obj:\nst\n r0: <= +3\nbounds\nbin\n b\ngen\n n\nsemi\nsos\nUser Cuts\nend\n"
    domain = {"b": [0, 1, True], "n": [0, float("inf"), True]}
    assert summary(read(text, "m.lp")) == (False, domain, 0, [(-3, False)])


def test_ranges_and_lazy_rows(read, summary):
    x, y = sp.symbols("x y")
    text = "min\n x\nst\n -1 <= 2 x + y <= 5\n 1 <= 2\n r: inf >= y >= 3\nLazy Constraints\n x <= 4\nend"
    bodies = [body for body, _ in summary(read(text, "m.lp"))[3]]
    assert bodies == [-1 - 2 * x - y, 2 * x + y - 5, -1, 3 - y, x - 4]


def test_cplex_names_its_code_page(read):
    text = "\\ENCODING=ISO-8859-1\r\nMinimize\r\n gr\xf6\xdfe\r\nEnd\r\n"
    assert read(text.encode("latin-1"), "m.lp").variables[0].name == "gr\xf6\xdfe"


@pytest.mark.parametrize(
    ("row", "tail", "best"),
    [
        ("", "", 27),
        ("", "SOS\n s0: S1 :: x : 1 y : 2 z : 3", 12),
        ("", "SOS\nS2:: \n x: -1\n z: 0.5\n y: 2\nS1::\n x: 1\n b: 2", 18),
        ("z <= 1.5", "Semi-Continuous\n z", 21),
        ("z <= 2.5", "Semi-Integer\n z", 25),
        ("b = 0 -> x + y <= 1", "", 26),
        ("b = 0 -> x + y >= 7\n b = 1 -> z = 2", "", 24),
    ],
)
def test_sets_semicontinuity_and_indicators(read, row, tail, best):
    bounds = "x <= 3\n y <= 3\n z <= 3" + "\n z >= 2" * tail.startswith("Semi")
    text = f"Max\n 4 x + 3 y + 2 z - b\nst\n {row}\nBounds\n {bounds}\nBinary\n b\n{tail}\nEnd"
    result = read(text, "m.lp").solve(workers=1)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-4))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mix:", "mix: n = 1 ->", "n switches a row on and off, so it must be declared binary"),
        ("End", "SOS\n s: S2:: x:1 y:1 n:2\nEnd", "s has equal weights"),
        ("End", "SOS\n s: S1:: x:1 x:2\nEnd", "s lists a variable twice"),
    ],
)
def test_unclear_conditions(read, old, new, message):
    with pytest.raises(ModelError, match=message):
        read(PIP.replace(old, new))


def test_notes_after_the_end_are_skipped(read, summary):
    text = "min\n x\nst\n x >= 1\nend\n"
    assert summary(read(text + "Written by a-b, 2 (or 3) days ago\n", "m.lp")) == summary(read(text, "m.lp"))
