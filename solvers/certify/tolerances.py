"""Every tolerance that a label rests on. Each is a share of some size, so that the user's units do not matter."""

from stackelberg.solvers.backends.outcome import Accuracy

# Constraints.
FEASIBLE = 1e-8  # An answer may miss a constraint by this share of its size.
SAFELY_FEASIBLE = FEASIBLE / 10  # A candidate must do better, so that confirming its reply cannot tip it over.
CLEARLY_BROKEN = 100 * FEASIBLE  # No solver's last digits explain a larger miss.
FIXED_SLACK = 1e-6  # A variable fixed at an earlier solver's answer may miss its bounds or a whole number by this.
BOUND_ROUNDING, WHOLE_ROUNDING = 1e-12, 1e-9  # Any value may pass a bound by the first, and an integer by the second.
ROUNDING_SPENT = 0.25  # Where there is no other reply, one may miss a row by this share of its constant's rounding.

# Best replies.
ACCURACY = Accuracy(
    feasible=FEASIBLE,
    tie=1e-9,  # Replies whose values differ by less are equally good.
    active=1e-6,  # A constraint with less slack binds.
    stationary=1e-6,  # This much of the Lagrangian's slope may remain, of the largest of its parts,
    stationary_in_each=1e-4,  # and this much of each variable's own.
    forceful=1e-5,  # A binding constraint with a smaller multiplier does not hold the reply in place.
    flat=1e-7,  # With less curvature, an optimum may not be isolated.
    downward=-1e-5,  # With less curvature, a stationary point is a saddle.
)
EXACT = ACCURACY._replace(active=1e-13, stationary=1e-13)  # A claim this exact needs no solver to give it digits.
LAST_DIGITS = 2e-15  # Rounding may change an objective by this share of its parts.
WIDEST_TIE = 10  # Whatever a search reports, a tie is at most this many times `ACCURACY.tie`.
STALE_TIE = 0.02  # A claimed reply must be within this share of a tie, or tiny steps could keep a stale one.
FINEST_TIE, WIDEST_LENIENCY = 1e-6, 1e-4  # A tie is at most this share of `Player.finest`, or against the leader this,
GROSS_TIE = 1e-12  # unless a solve may miss the optimal value by more: this share of the objective's parts.
BLUNT_TIE = 1e-7  # Where a tie is more than this share of `finest`, a convex follower's reply must also be stationary.
LARGE_TERM = 1e2  # Terms of this many times `finest` are compared apart from the others.
LARGE_WHEN_LENIENT = 5  # Against the leader a tie is wider, and so smaller ones are too.
UNPOLISHED = 1e-7  # A gain of this share of them may be only the last digits of the reply that it is set against.
RESOLVED = 1e-2  # No reply is proven while what a tie or a bound leaves open is more than this share of `finest`.
TINY_TERMS = 1e-6  # A curved row whose terms are all below this share of its size holds only by the tolerance.
MOST_YIELDING = 1e6  # A large convex reply is the only one if a tilt of its costs moves it by less, share for share.
REPLY_GAP = 1e-5  # A bound proves a reply if it leaves no more than this share of the follower's objective.
LEVEL = 1e-9  # In a linear program, a reduced cost or a slack below this share of its parts is none,
LEVEL_FLOOR = 1e-15  # and so is a reduced cost below this share of the largest cost.
RESIDUES = (1e-13, 1e-10)  # A multiplier below one of these shares of the largest may be only rounding.
INTEGER_LEAK = 1e-8  # Rounding the integers of a linear follower may cost this share of its objective's parts.
DUALS_BIND = (1e-9, 1e-7, 1e-5)  # For duals, a row binds within the first of these that leaves the reply stationary.

# The leader's objective.
SAME_OBJECTIVE = 1e-7  # Pyomo's value of an objective must agree with the engine's to this share of its parts.
NO_DEVIATION = 1e-7  # In a longer order of moves, a player that gains less by another move keeps its own.
NO_GAIN = 1e-9  # A smaller gain is rounding.
SOLVE_NOISE = 1e-5  # A smaller gain or loss, or a bound that passes a point by less, may be a solver's tolerance,
BOUND_NOISE = 1e-7  # which is also this share of the unit that the solver worked in.
NEAREST_BOUND = 3e-7  # A solver cannot be relied on to bring its bound nearer than this share of the objective.
NO_WINDOW = 1e-12  # Decisions that bar a reply by less than this share of their size are none.
CONSTANT_SHARE = 10  # Where a constant dwarfs the rest, whose own 0 is arbitrary, a gap is this much tighter on that.

# The worst case.
LENIENCY = 1e3  # A continuous decision meets a tie only to a solver's digits, so against the leader a tie is wider.
WARY = 30  # Against a pessimistic leader it is this much wider, so that a step within the gap can leave it.
CLEAR_LOSS = 1e-3  # A loss of this share of the leader's objective is worth a warning.
