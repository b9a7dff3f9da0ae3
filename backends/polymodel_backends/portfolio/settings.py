"""How time is shared. Progress is judged per doubling of work, so the same rules hold at any time limit."""

from typing import NamedTuple


class Settings(NamedTuple):
    # Earning
    good_pace: float = 0.08  # a prover earns in full if its last doubling closed this share of the gap
    idle_after: float = 3.3  # a search is idle once its work has grown by this factor without a better point
    stalled_weight: float = 0.1  # what a prover keeps of its weight while it earns nothing
    trailing_weight: float = 0.05  # the same while it loses a race
    flat_share: float = 1e-6  # a bound is flat while it rises by less than this share of the gap
    plateau_nodes: int = 20  # from so many nodes, a tree with a flat bound is working off a plateau
    idle_weight: float = 0.3  # the same for an idle search

    # Search against proof
    constrained_share: float = 0.5  # the searches' largest share under rows, where the tree finds points too
    integer_share: float = 0.3  # the same with integers in a nonlinear model, where it finds most of them
    few_variables: int = 16  # on so few, branching ends even if its bound stands still for a while
    narrow_gap: float = 0.02  # without rows, a proof is in reach at this share of the value
    narrow_integer_gap: float = 0.2  # the same with integers under rows. Beyond it, the point is often wrong.

    # Start-up
    startup_per_edge: float = 1e-5  # the seconds that each edge of the graph adds to an engine's `startup`
    most_startup_for_size: float = 0.08  # up to these, since a large model needs its engines all the same
    first_anneal: float = 1e-4  # the seconds for each variable that the searches need for a good first point
    lead_share: float = 0.25  # of a time limit, the most that a prover's first piece may take before all else

    # A box from the best point, for a model with open variables
    sublevel_growth: float = 5.0  # it is sought again when the work has grown by this factor
    sublevel_without_bound: float = 0.1  # under rows, the seconds of proof before it is, if there is no bound
    sublevel_when_stalled: float = 0.5  # the same if the bound stands still

    # Ending. Without a time limit, the seconds are counted work.
    least_proof: float = 1.0  # the seconds before a proof counts as hopeless
    least_proof_share: float = 0.2  # or this share of a time limit, if that is less
    budget_beyond_search: float = 6.0  # what a solve without a time limit gets beyond its `search_budget`
    longest_piece: float = 8.0  # and an engine that cannot pause, in all
    last_chance: float = 0.2  # once rounding has stopped a prover, the seconds for others that round less


SETTINGS = Settings()
