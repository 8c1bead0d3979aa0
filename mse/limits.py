"""Sizes past which input is refused before anything is allocated. All lie far above real use."""

AGES = 1_000
LENGTH_BINS = 2_000
FLEETS = 100
STEPS = 20_000
CELLS = 20_000
REPLICATES = 10_000_000
#: Of one search.
CANDIDATES = 100_000
#: Posterior draws times ages times length bins: the largest array that a posterior needs.
POSTERIOR_VALUES = 200_000_000
#: Parameters of a fitted model, whose Hessian is dense.
PARAMETERS = 3_000
TABLE_BYTES = 500 * 2**20
STUDY_FILE_BYTES = 10 * 2**20
#: From a sheet's first value to its last, empty cells included.
SHEET_CELLS = 25_000_000
#: Tables and lists within each other in a study file, and the letters of one key.
KEY_DEPTH = 30
KEY_LENGTH = 500
#: What a compressed file may expand to, and the largest output of another program that is read.
EXPANDED_BYTES = 400 * 2**20
#: The objects in a file of R's, and how deep they may lie within each other.
R_OBJECTS = 3_000_000
R_DEPTH = 200
#: The values of the largest array of an outside assessment, such as years × fleets × ages.
IMPORTED_VALUES = 30_000_000
