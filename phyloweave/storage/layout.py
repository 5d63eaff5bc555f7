"""The names in an output folder that several modules must know. Each stage declares its own."""

FORMAT_VERSION = 1

STORE = "store.zarr"
PRIVATE = ".phyloweave"  # the lock, and results on their way in
EDITED = "edited-results"  # results that a user had changed, and that a later run replaced
RECORD, STATUS = "run.json", "status.json"
SPECIES_TREE, FIGURE, REPORT = "species.nwk", "species.svg", "report.html"
EXPORT, LOCI, HISTORY = "export", "loci", "history"  # folders
# Each tree that is made has a group and a file of its name.
ANALYSES = ("distance", "coalescent", "concatenation")
BRANCH_TABLES = {name: f"{name}_branches" for name in ANALYSES}  # the group of each one's table

# Under these, each piece of work has a group named by a digest of all that it depends on.
ALIGNMENTS, FAMILIES, PREPARED, BLOCKS = "alignments", "families", "prepared", "blocks"
TREES, PATTERNS, PROFILES, BATCHES = "trees", "patterns", "profiles", "replicates"

LOCK, LEASE = f"{PRIVATE}/lock", f"{PRIVATE}/lease"
METADATA = "zarr.json"
