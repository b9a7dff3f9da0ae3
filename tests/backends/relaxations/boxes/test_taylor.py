"""The methods that read the expression as written, on models with functions, against mpmath."""

import mpmath
import numpy as np
import pytest
import sympy as sp

from polymodel import Hypercube, Problem, box, chebyshev, minimize
from polymodel_backends.relaxations.boxes import taylor
from polymodel_backends.relaxations.boxes.batch import Findings, Target, ends
from polymodel_backends.relaxations.boxes.labels import Grid, sampling
from polymodel_backends.relaxations.boxes.models import RADIUS, Models
from polymodel_backends.relaxations.boxes.monotone import Monotone
from polymodel_backends.relaxations.boxes.tangent import TangentPlane

x, y = sp.symbols("x y", real=True)
THIRD, FAR = sp.Rational(1, 3), 10**9

# Each with the range of both variables.
EXPRESSIONS = {
    "line": (x / 3 + y / 7 + FAR, (-1, 2)),
    "far line": (x / 3 - y / 7 - 4 * FAR // 21, (FAR - 1, FAR + 1)),
    "far difference": (x - y, (FAR - 1, FAR + 1)),
    "product": (x * y, (1, 3)),
    "far product": ((x - FAR) * y, (FAR - 1, FAR + 1)),
    "square": ((x + y) ** 2, (-1, 2)),
    "square of a square": ((x**2 + y) ** 2, (0, 2)),
    "cubic": (x * y**2, (0, 2)),
    "quartic": (x**2 * y**2, (-1, 1)),
    "nested products": ((x * y**2 + 1) * (x**2 * y + 1), (0, 1)),
    "Chebyshev": (chebyshev(5, x + y) + chebyshev(2, y), (-1, 1)),
    "exp": (sp.exp(x + y) - 3 * sp.exp(x**3), (-1, 2)),
    "overflow": (sp.exp(x * y) - sp.exp(x), (-40, 900)),
    "log": (sp.log(x * y) - x * sp.log(x), (-1, 3)),
    "waves": (sp.sin(5 * x * y) * sp.cos(x - y), (-3, 3)),
    "many periods": (sp.sin(x) + sp.cos(x * y / FAR), (FAR, FAR + 50)),
    "sigmoids": (sp.tanh(3 * x - y) - sp.atan(x * y), (-2, 2)),
    "spike": (-sp.exp(-(10**6) * (x - y) ** 2) + x * y, (-0.01, 0.01)),
    "poles": (x / (x - y) + 1 / (x * y - 1) ** 2, (-2, 2)),
    "roots": (sp.sqrt(x - y) - (x + y) ** (4 * THIRD) + y**-THIRD, (-1, 3)),
    "kinks": (abs(x - y) - sp.Max(x * y, THIRD) + sp.sqrt(abs(y)), (-1, 2)),
    "tiny": (sp.sin(x) * sp.exp(y) / 10**290, (-1, 2)),
}


def tape_of(expression):
    return Problem(minimize(expression), Hypercube({x: (0, 1), y: (0, 1)}))._model.graph.tape


def grid_on(low, high, integer=(False, False)):
    sides = np.full(2, float(low)), np.full(2, float(high))
    return Grid(*sides, np.array(integer), np.zeros(2, dtype=bool), *sampling(16, 2))


def truth(expression):
    """Its value at a point to 60 digits, or None."""
    function = sp.lambdify((x, y), expression, [{"Max": max, "chebyshevt": mpmath.chebyt}, "mpmath"])
    parts = [part.args[0] for part in expression.atoms(sp.log, sp.Pow) if not part.args[-1].is_Integer]
    arguments = sp.lambdify((x, y), [part for part in parts if part.free_symbols], "mpmath")

    def value(point):
        point = [mpmath.mpf(float(coordinate)) for coordinate in point]
        try:
            result = function(*point) if min(arguments(*point), default=0) >= 0 else mpmath.nan
        except ZeroDivisionError:
            return None
        return result if mpmath.isfinite(result) else None

    return value


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def samples(name, count=25):
    """Boxes of every size, each with points of it that have a value, in ascending order of that."""
    (expression, (lower, upper)), rng = EXPRESSIONS[name], np.random.default_rng(0)
    value, width = truth(expression), upper - lower
    for size in np.resize([0.5, 0.1, 0.03, 1e-3, 1e-7, 1e-15, 0], count):
        centre, radius = rng.uniform(lower, upper, 2), size * width * rng.uniform(0.3, 1, 2)
        low, high = np.clip([centre - radius, centre + radius], lower, upper)
        share = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], rng.random((6, 2))])
        points = np.clip(low + share * (high - low), low, high)
        valued = [(v, point) for point in points if (v := value(point)) is not None]
        if valued:
            yield np.array([[-np.inf, *low, *high]]), sorted(valued, key=lambda pair: pair[0])


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_a_taylor_model_holds_every_value_within_its_radius(monkeypatch, name):
    tape = tape_of(EXPRESSIONS[name][0])
    method = taylor.Taylor(tape, grid_on(*EXPRESSIONS[name][1]))
    models, root = Models.empty(tape), tape.roots[0]
    monkeypatch.setattr(Models, "empty", lambda *_: models)
    for rows, valued in samples(name):
        method.bound(rows, Target(), Findings.empty(1, 2))
        sides = [(mpmath.mpf(models.low[i]), mpmath.mpf(models.high[i])) for i in range(2)]
        for value, point in valued:
            u, v = ((2 * t - a - b) / (b - a) if a < b else 0 for t, (a, b) in zip(point, sides, strict=True))
            model = mpmath.fdot(models.terms[root], [1, u, v, u * u, u * v, v * v])
            assert abs(value - model) <= models.size[root, RADIUS]
            assert models.low[root] <= value <= models.high[root]


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_no_method_on_the_graph_passes_a_value_or_cuts_off_a_point_below_the_cutoff(name):
    tape, grid = tape_of(EXPRESSIONS[name][0]), grid_on(*EXPRESSIONS[name][1])
    for whole, valued in samples(name):
        for cutoff in (np.nextafter(float(valued[len(valued) // 2][0]), np.inf), np.inf):
            for method in (taylor.Taylor(tape, grid), TangentPlane(tape, grid)):
                rows, found = whole.copy(), Findings.empty(1, 2)
                method.bound(rows, Target(valued[0][1], cutoff, 0.0), found)
                low, high = ends(rows, 2)
                for value, point in valued:
                    inside = ((low <= point) & (point <= high)).all()
                    assert (found.bound[0] if inside else cutoff) <= value or value >= cutoff


def test_a_product_that_overflows_at_the_centre_keeps_its_values_at_the_corner():
    rows, found = np.array([[-np.inf, 1.2e154, 1.2e154, 1.5e154, 1.5e154]]), Findings.empty(1, 2)
    taylor.Taylor(tape_of(x * y), grid_on(0, 1e155)).bound(rows, Target(), found)
    assert 1.4e308 < found.bound[0] < 1.45e308


def test_a_side_of_an_integer_is_expanded_as_it_is_after_rounding():
    """The domain cuts x to 1.5, which rounds to 2. Each whole number must keep its own place."""
    tape = tape_of(x * (x - 1) - x**2 + y**2 + sp.sqrt(2 * x - 3) / FAR)  # about -x, which intervals miss
    rows, found = np.array([[-np.inf, 0, 0, 4, 0]]), Findings.empty(1, 2)
    taylor.Taylor(tape, grid_on(0, 4, (True, True))).bound(rows, Target(cutoff=-2.9), found)
    assert rows[0, 1] == 3


def test_the_curvature_is_bounded_all_the_way_from_the_point_of_expansion(monkeypatch):
    """The cutoff holds the sum to [-10, -9], and the box to [-1, 0]**10, whose centre gives it -5."""
    problem = Problem(minimize(sp.Add(*sp.symbols("z:10")) ** 3), box(-1, 1)).compile()
    models, root = Models.empty(problem.tape), problem.tape.roots[0]
    monkeypatch.setattr(Models, "empty", lambda *_: models)
    grid = Grid(problem.lower, problem.upper, problem.integer, problem.integer, *sampling(16, 2))
    rows = np.array([[-np.inf, *problem.lower, *problem.upper]])
    taylor.Taylor(problem.tape, grid).bound(rows, Target(cutoff=-729.0), Findings.empty(1, 10))
    terms = models.terms[root]
    assert abs(terms[0] - terms[1:11].sum() + terms[11:].sum() + 1000) <= models.size[root, RADIUS]


@pytest.mark.parametrize(("kind", "order"), [(TangentPlane, 2), (taylor.Taylor, 3)])
def test_the_error_at_a_minimum_falls_with_a_power_of_the_width(kind, order):
    tape = tape_of(sp.exp(x - y) - sp.sin(x - y) + x * sp.atan(x) - sp.log(1 + x * y / 2) - 1)  # 0 at (0, 0)
    errors = []
    for size in (1e-2, 1e-3):
        found = Findings.empty(1, 2)
        rows = np.array([[-np.inf, -size, -size / 2, 2 * size, size]])
        kind(tape, grid_on(-1, 1)).bound(rows, Target(np.ones(2), 1.0, 0.0), found)
        errors.append(-found.bound[0])
    assert 0 < errors[1] < 1.2 * errors[0] / 10**order


def monotone(expression, low, high, integer=(False, False)):
    """What is left of a box within [-4, 4]**2, or None."""
    rows, found = np.array([[-np.inf, *low, *high]], dtype=float), Findings.empty(1, 2)
    Monotone(tape_of(expression), grid_on(-4, 4, integer)).bound(rows, Target(np.zeros(2), 1e9, 0.0), found)
    return None if found.bound[0] >= 1e9 else [side[0].tolist() for side in ends(rows, 2)]


def test_a_monotone_box_goes_or_shrinks_to_the_face_that_ends_the_domain():
    assert monotone(sp.exp(x) + y**2, (1, -1), (2, 1)) is None
    assert monotone(sp.exp(x) + y**2, (-4, -1), (2, 1)) == [[-4, -1], [-4, 1]]
    assert monotone(-2 * sp.exp(x) + y**2, (1, -1), (4, 1)) == [[4, -1], [4, 1]]
    assert monotone((x - 5) * sp.exp(x / 90) + y**2, (-4, -1), (-3, 1)) == [[-4, -1], [-4, 1]]
    assert monotone(sp.sqrt(x + 4) + y**2, (-4, -1), (2, 1)) == [[-4, -1], [-4, 1]]
    # The next integer may lie past the minimum.
    assert monotone((x - 2 * THIRD) ** 2 + y**2, (1, -1), (3, 1), (True, False)) == [[1, -1], [1, 1]]


@pytest.mark.parametrize(
    ("expression", "low", "high"),
    [
        (x + (x - 1) ** sp.Rational(3, 2), 1, 2),  # the edge of a domain is the box's face
        (x + (x - 1) ** sp.Rational(3, 2), 0, 2),  # or inside it
        (-x + (1 - x) ** sp.Rational(3, 2), 0, 1),
        (x + sp.tanh(sp.sqrt(x - 1)), 0, 2),
        (abs(x - 1), 1, 2),
        (abs(x - 1), 0, 1),
        (sp.log(x), 0, 1),
        (sp.log(x + 4), -4, -3),  # the face has no value
        (-1 / x, -1, 1),
        (sp.atan(-1 / x), -1, 1),  # rises on both sides of a jump
        (sp.Max(0, x), -2, -1),  # flat, so that every box would defer to its neighbour
        ((x - 5) * x, 2, 3),
    ],
)
def test_monotonicity_never_steps_over_an_edge_a_kink_or_a_pole(expression, low, high):
    assert monotone(expression + y**2, (low, -1), (high, 1)) == [[low, -1], [high, 1]]
