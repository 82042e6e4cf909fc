"""Every size limit in one place. Past most of them a slower exact method takes over."""

from numbers import Integral

#: The most coordinates that are traced for one tensor element.
MAX_SCOPE = 16  # Past it: predictor, formula or opaque.

#: The most entries in one tensor's record of dependence, or in one linear predictor.
MAX_DEPENDENCE = 100_000_000  # Past it: opaque.

#: The most elements that writing a product out as pairs or triples may create.
MAX_EXPANSION = 8_000_000  # Past it: predictor, formula or opaque.

#: The most entries in the tables of one term, and of all terms together.
MAX_TERM_ENTRIES = 30_000_000  # Past it: predictor, formula or opaque.
MAX_TABLE_ENTRIES = 100_000_000  # Past it: predictor, formula or opaque.

#: The most array operations, counted by element, spent on a table that is filled once.
MAX_FILL_WORK = 2_000_000_000  # Past it: predictor, formula or opaque.

#: A table that is refilled for every draw may always have this many entries per element.
REFILLED_ENTRIES = 256  # Past it: called, if that is cheaper.

#: A larger one over three or more coordinates may take so many times the evaluations of a formula,
#: or else so many operations.
TABLE_OVERHEAD = 16
SPARE_REFILL_WORK = 2_000_000  # Past it: formula.

#: The most elements of an intermediate array while tables are filled.
MAX_BATCH = 4_000_000  # Past it: several batches.

#: An ordered support is enumerated if it has at most `SMALL_SUPPORT` values, or at most
#: `MAX_SUPPORT` with no more than `MAX_CANDIDATES` over all the variable's elements.
SMALL_SUPPORT = 32
MAX_SUPPORT = 512  # Past it: windows.
MAX_CANDIDATES = 50_000  # Past it: windows.

#: The number of lattice points in a window.
WINDOW = 16  # Past it: a wider spacing.

#: A coordinate in more tables than this flows in small groups.
MAX_DEGREE = 32  # Past it: small groups.

#: The most coordinates that share a queue, unless `block_size` says otherwise.
TILE = 1024  # Past it: several groups.

#: A small group has at most this many members, and this many joint states with a strongly
#: coupled partner and with a random one.
MAX_MEMBERS = 3  # Past it: another group.
MAX_STRONG_STATES = 1024  # Past it: another group.
MAX_RANDOM_STATES = 16  # Past it: another group.

#: The partners kept per coordinate, which is all that is stored of the n x n couplings, and the
#: most others that it is measured against at a time.
MAX_PARTNERS = 4  # Past it: the strongest stay.
MAX_MEASURED = 2048  # Past it: a sample of them.

#: A group with at most this many joint states evaluates each of them once.
MAX_MEMO = 4096  # Past it: they are called again.

#: The most ops, or steps of a scan, that bounds and zeros are followed through.
MAX_DEPTH = 8  # Past it: a wider support or dependence.

#: A subexpression that is reached more often than this is not split: paths can multiply.
MAX_VISITS = 16  # Past it: it stays one term.

#: The most operations of all formulas, and the most entries that one of their reads may try, over
#: all its elements, for indices that vary.
MAX_FORMULA = 16_000_000  # Past it: opaque.
MAX_TRIED = 4096  # Past it: opaque.

#: Constants up to this size are compiled in. Larger ones are passed, so that the compiled
#: code is small and serves other data of the same shape.
MAX_INLINED = 32  # Past it: it is passed.

#: Tables are refilled from a tape of up to so many operations, if NumPy would take more than the
#: second number. Below that, compiling the tape's kernels may be the greater cost.
MAX_RECORDED_FILL = 1_500_000  # Past it: NumPy refills the rest.
LEAST_RECORDED_FILL = 300_000  # Past it: a tape.

#: Up to this many entries are coloured in Python, which saves compiling.
MAX_PYTHON_COLOURING = 20_000  # Past it: a kernel.

#: The work, counted in array elements, that is spent on the check before sampling, and on each
#: one while sampling. Covering every value of each enumerated variable may take more: up to
#: `MAX_CHECK_WORK` before sampling, and up to `MAX_RECHECK_WORK` while sampling.
CHECK_WORK = 20_000_000  # Past it: fewer states.
RECHECK_WORK = 2_000_000  # Past it: fewer states.
MAX_CHECK_WORK = 5_000_000_000  # Past it: a sample of the values.
MAX_RECHECK_WORK = 100_000_000  # Past it: a sample of the values.

#: The tuning draw at which a chain checks its conditionals. It does so at its first kept draw too.
RECHECKED_DRAW = 500

#: The default tuning draws of a step that has the whole model, and has a leader or only exact sums
#: and the jumps of up to `MAX_CHOICES` elements.
SHORT_TUNING = 500  # Other models get PyMC's 1,000.

#: With more candidates than this, an undefined term is not tried again in the whole log density.
MAX_RETRIED_CANDIDATES = 20_000

#: A component is eliminated whole if its buckets have at most this many times the entries of its
#: own tables, or fit into spare entries: so many, or 32 times as many if its tables never change.
BLOCK_OVERHEAD = 32
SPARE_ENTRIES = 250_000  # Past it: subsets.

#: A block over partial sums tries BLOCK_OVERHEAD totals for each candidate, and so many more.
SPARE_TOTALS = 2000  # Past it: exchanges or the flow.

#: The most entries of one bucket, and of all of them.
MAX_BUCKET = 30_000_000  # Past it: subsets.
MAX_BLOCK_ENTRIES = 100_000_000  # Past it: subsets.

#: Wide components get this many narrow subsets, if their tables have no more entries than the
#: second number. The third, shared among their coordinates, sets the largest bucket of a subset.
SUBSETS = 8  # Past it: the flow.
MAX_SUBSET_TABLES = 1_000_000  # Past it: the flow.
SUBSET_ENTRIES = 100_000  # Past it: smaller subsets.

#: The collapsed move holds latents fixed until its tape has at most this many operations. It gives
#: wide components fewer spare entries than a block does, as it eliminates them for each gradient.
MAX_TAPE = 8_000_000  # Past it: latents are held, then PyTensor computes terms.
SPARE_SUMMED_ENTRIES = 20_000  # Past it: latents are held; exchanges or the flow.

#: From the first number of operations on, and up to the second, it runs templates over rows of data
#: if it can. That takes a tape of no more than the third number of slots, and so many templates.
LEAST_PLATED = 400_000  # Past it: one template runs over the rows of the data.
MAX_PLATED = 150_000_000  # Past it: latents are held, then PyTensor computes terms.
MAX_PLATED_TAPE = 2_000_000  # Past it: number by number, with nothing integrated out.
MAX_PLATES = 256  # Past it: it is recorded number by number.

#: The most entries of a table of parameters that a tape tries for an index that is held.
MAX_LOOKUPS = 64  # Past it: PyTensor computes the term.

#: A count is summed over consecutive values if so many cover its range, and else over up to the
#: second number of evenly spaced ones.
MAX_UNIT_CELL = 128  # Past it: evenly spaced ones.
MAX_CELL = 256  # Past it: a narrower cell.

#: The most operations of tied counts in their usual cells, before equal ones merge.
MAX_HOMES = 64_000_000  # Past it: narrower cells.

#: A variable with fewer values is taken for labels, which have no direction.
FEWEST_COUNTED = 8  # Past it: no totals, and no smooth moves.

#: The most counts that move smoothly with the parameters.
MAX_SMOOTHED = 50_000  # Past it: the flow.

#: The most ops that writing out a scan which carries a latent may make.
MAX_WRITTEN_OUT = 40_000  # Past it: opaque.

#: A whole number becomes a state if a table over its coordinates has more entries than the first
#: number, and no table of the states has more than the second.
FEWEST_RESTATED = 64  # Past it: it becomes a state.
MAX_RESTATED = 2048  # Past it: the model's own variables.

#: The longest history whose running product, extreme or count becomes a state.
MAX_FOLDED = 5000  # Past it: a formula.

#: The most sums times counts that are tied together, for a change from counts to their totals, and
#: the size above which totals move smoothly instead.
MAX_TOTALLED = 10_000_000  # Past it: the model's own variables.
MAX_TOTAL = 60  # Past it: the counts move smoothly.

#: The operations that the conjugate move spends on probing the density when it is planned.
MAX_PROBED = 1_000_000_000  # Past it: the smaller variables are not integrated out.

#: The most coefficients behind gates, whose precision is held whole.
MAX_GATED = 4000  # Past it: the flow.

#: The most choices, the most values of one, the most parameters that are fitted for them or that
#: one gate has, and the most jumps of choices in a draw.
MAX_CHOICES = 48  # Past it: the flow.
MAX_SURVEYED = 1_000_000  # Past it: the flow.
MAX_REFITTED = 64  # Past it: the flow.
MAX_JUMPS = 12

#: The most gradients of one Newton step at each surveyed value of all choices. Past it, those with
#: the most values are left to other moves.
MAX_SURVEY = 8000

#: Among tables that are refilled, the most entries of one that fixes a sum.
MAX_WALL_ENTRIES = 2048  # Past it: predictor or formula.

#: The most elements of a term that are read as constraints.
MAX_CONSTRAINTS = 300_000  # Past it: the flow.

#: Constraints that form no network get a basis of directions if they have at most so many counts,
#: and directions that connect all their solutions if there are at most so many of those.
MAX_BASIS = 400  # Past it: short directions alone.
MAX_SOLUTIONS = 2000  # Past it: a warning.

#: The most counts whose tables are scanned for distant modes.
MAX_SCANNED = 20_000  # Past it: coarse windows.

#: The most rungs of a ladder, and the most operations in one sweep of a replica.
MAX_RUNGS = 64  # Past it: rarer swaps.
MAX_TEMPERED_WORK = 2_000_000  # Past it: a warning, if the chain is stuck.

#: The sweeps spent on making a dispersed start possible, before the plain one is used.
MAX_DISPERSED_REPAIRS = 30  # Past it: the plain start.

#: A chain's start is searched for if there are at most so many parameters, and a refill of the
#: tables takes at most so many operations.
MAX_SEARCHED = 600  # Past it: a chain keeps its own start.
MAX_SEARCH_PASS = 20_000_000  # Past it: a chain keeps its own start.

#: After this much flow time a chain sends out so many scouts, for so many sweeps each. It then has
#: until tuning ends, and at least the last flow time, to reach the regions that they found.
SCOUTED_AT = 50
SCOUTS = 8
SCOUT_SWEEPS = 24
WATCHED_FOR = 300  # Past it: a warning.

#: A chain that does not go to and from those regions a few times in this flow time is tempered.
#: It gets five times as long for a region that differs in only a few elements.
TEMPERED_AFTER = 100  # Past it: tempering.

#: A chain watches up to so many elements that stand still, and in a small model up to the second
#: number. It may spend so many gradients on the odds of their other values.
MAX_WATCHED = 6  # Past it: the others are not watched.
MAX_WATCHED_IF_SMALL = 32  # Past it: the others are not watched.
MAX_ANNEALED = 12_000  # Past it: the rest are not weighed.

#: The most joint states of a model whose exact answer `compare_samplers` enumerates.
MAX_STATES = 2**16  # Past it: no exact answer to compare with.

#: After sampling: the most table entries of a sum, and the most that are spent on reaching all of
#: the prior of a count.
MAX_SUMMED = 30_000_000  # Past it: an error, or the moves.
MAX_COVERING = 3_000_000  # Past it: a warning.

#: The most components that `relabel` numbers, and the most tries of a search for one symmetry.
MAX_COMPONENTS = 200  # Past it: nothing is permuted.
MAX_SYMMETRY_TRIES = 5000  # Past it: nothing is permuted.

# Past the limits below, the step refuses.

#: The most candidate values, over all elements of all the step's variables.
MAX_TOTAL_CANDIDATES = 100_000_000

#: The most elements of a tensor that depends on the step's variables, or of a table of its values.
MAX_TENSOR = 400_000_000

#: The most array operations, counted by element, that one term without a table costs in one sweep.
MAX_SWEEP_WORK = 100_000_000_000

#: Coordinates are held as float64, which is exact for whole numbers up to this one.
MAX_WHOLE = 2**53

#: The sweeps spent on an impossible start.
MAX_REPAIRS = 300

#: The random starts that are tried for parameters whose own start is impossible.
MAX_STARTS = 300

#: A sweep makes up to this many turns before it looks for Ctrl-C. For more, raise `duration`.
MAX_SPEED = 10_000


def is_count(value: object) -> bool:
    """Tell whether a size that a user gives is a positive integer."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1
