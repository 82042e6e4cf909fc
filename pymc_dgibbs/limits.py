"""Every size limit in one place. Past a limit a slower exact method takes over."""

#: The most coordinates that are traced for one tensor element.
MAX_SCOPE = 16

#: The most entries in one tensor's record of dependence, or in one linear predictor.
MAX_DEPENDENCE = 100_000_000

#: The most elements that writing a product out as pairs or triples may create.
MAX_EXPANSION = 8_000_000

#: The most entries in the tables of one term, and of all terms together.
MAX_TERM_ENTRIES = 30_000_000
MAX_TABLE_ENTRIES = 100_000_000

#: The most array operations, counted by element, spent on a table that is filled once.
MAX_FILL_WORK = 2_000_000_000

#: A table that is refilled for every draw may always have this many entries per element.
REFILLED_ENTRIES = 256

#: The most elements of an intermediate array while tables are filled.
MAX_BATCH = 4_000_000

#: An ordered support is enumerated if it has at most `SMALL_SUPPORT` values, or at most
#: `MAX_SUPPORT` with no more than `MAX_CANDIDATES` over all the variable's elements.
SMALL_SUPPORT = 32
MAX_SUPPORT = 512
MAX_CANDIDATES = 50_000

#: The number of lattice points in a window.
WINDOW = 16

#: A coordinate in more tables than this flows in small blocks.
MAX_DEGREE = 32

#: The most coordinates that share a queue, unless `block_size` says otherwise.
TILE = 1024

MAX_DEPTH = 8
