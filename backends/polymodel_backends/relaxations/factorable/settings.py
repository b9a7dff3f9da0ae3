"""The settings of branch and cut. The defaults suit `FactorableLP`. No bound depends on any of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # Rounds of cuts at a node.
    cut_rounds: int = 3
    # The same where the integers are whole, so that cuts may spare a spatial split.
    cut_rounds_if_integral: int = 20
    # The rounds end once one closes less than this share of the gap.
    least_round_gain: float = 0.03
    # Whether the bound is proven after each round, since it can exceed the LP's own value.
    prove_each_round: bool = False
    # A node is solved at most so often while reduced costs shrink its box.
    passes: int = 3
    # Work units that the interpreter takes for one node.
    node_overhead: float = 1.2e-4

    # OBBT at a node takes so many columns, those of the highest branching scores.
    obbt_columns: int = 4
    # It runs while it removes this share of their widths, in a running mean.
    obbt_least_yield: float = 0.35
    # The weight of the latest call in that mean.
    obbt_latest_weight: float = 0.2
    # Below that yield it rests for so many nodes.
    obbt_rest: int = 40

    # Pseudocosts are reliable after so many observations in each direction.
    reliable: int = 2
    # Strong branching stops after so many candidates that are no better.
    lookahead: int = 4
    # The simplex iterations for each child that it tries.
    trial_iterations: int = 40
    # It may try so many children from the start,
    first_trials: float = 400
    # and so many more for each node.
    trials_per_node: float = 1.5
    # While more than so many are left, it tries integers however often they have been observed. Under big-M
    # rows, what a split gains depends on the node, and pseudocosts alone make trees several times larger.
    spare_trials: float = 100
    # An integer's upper child comes first above this fractional part, since rounding up decides more.
    round_up_from: float = 0.3
    # A spatial split needs this share of the highest branching score, however good its pseudocosts.
    least_score: float = 0.05
    # A spatial split lies this share of the way from the LP's value to the middle of the range.
    midpull: float = 0.5
    # Whether a vast range is split to halve its orders of magnitude, rather than beside the LP's value.
    geometric_splits: bool = False
    # No range is split that is narrower than this share of its ends,
    narrowest: float = 1e-11
    # or that lies further out than this.
    farthest: float = 1e30

    # Work units for probing.
    probing_budget: float = 0.15
    # With more products, McCormick's rows are added only once they are violated.
    most_standing_products: int = 3000
    # The root runs its separators at most so often in a row.
    root_rounds: int = 60
    # Between two of those rounds come so many of estimators and pooled cuts.
    root_estimator_rounds: int = 5
    # The pool takes at most so many cuts from one separator in one round.
    cuts_per_round: int = 100
    # A cut leaves the root's LP once it has not been binding for so many rounds.
    root_cut_age: int = 3
    # A round stalls if it closes less than this share of the gap.
    root_least_gain: float = 0.005
    # If the last rounds each close less than this share, their cuts leave the pool.
    root_idle_gain: float = 0.0005
    # The rounds end after so many stalls in a row,
    root_stalls: int = 3
    # or after these work units,
    root_cut_budget: float = 0.25
    # unless the latest closed this share of the gap.
    root_rapid_gain: float = 0.1
    # Work units for OBBT in one visit to the root.
    root_obbt_budget: float = 0.2
    # It makes at most so many passes,
    root_obbt_passes: int = 8
    # and another only after one that removed this share of the widths.
    root_obbt_least_yield: float = 0.05
    # A pass ends after these work units,
    root_obbt_trial: float = 0.06
    # unless it has removed this share of the widths by then.
    root_obbt_trial_yield: float = 0.005
    # The root is visited again once better points have shrunk its gap to this share.
    revisit_gap: float = 0.7
