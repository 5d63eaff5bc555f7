"""The content of `run.json`. Each stage fills in its own fields, unless it is skipped."""

import json
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from phyloweave.core.options import Analysis, Resampling
from phyloweave.storage.layout import FORMAT_VERSION


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True, ser_json_inf_nan="null")


class Building(_Part):
    """How a matrix became a tree."""

    method: str = ""
    refine: str = "none"


class Chosen(Building):
    """What each `auto` became. The method and the refinement are those of the distance tree."""

    analysis: str = "distance"  # that of the species tree, or `given`
    analyses: list[Analysis] = ["distance"]
    supports_from: str = "distance"  # the best of the run's own trees
    paralogs: str | None = None
    is_large: bool = False  # whether it took the methods for thousands of taxa
    models: dict[str, int] = {}  # the genes that had each kind of distance
    substitution_models: dict[str, int] = {}  # the partitions that had each matrix
    gamma: float | Literal["estimated"] | None = None
    gaps: str = "none"
    outliers: str = "keep"
    outlying_sequences: str = "keep"
    combine: str = ""
    weights: str = ""
    fill: str | None = None
    tree_distance: str | None = None
    through_trees: bool = False
    gene_trees: Building = Building()
    support_scale: str = "none"
    quartet_weights: str = "none"
    branch_lengths: str = ""


class Changes(_Part):
    """What was changed in the input, as counts."""

    labels_renamed: int = 0
    sites_excluded: int = 0  # by their NEXUS files
    sequences_deleted: int = 0  # likewise
    insertions_dropped: int = 0  # residues
    columns_masked: int = 0
    outlying_sequences: int = 0
    copies_merged: int = 0
    rows_dropped: int = 0
    negative_lengths_zeroed: int = 0
    encodings_guessed: int = 0


class Aligned(_Part):
    """The genes that the run aligned."""

    aligner: str
    version: str
    genes: int
    by_protein: int
    turned: int  # sequences
    rearranged: list[str] = []  # the sequences that were rotated, or had a stretch inverted


class Added(_Part):
    """The sequences that joined alignments which were there before."""

    genes: int
    sequences: int
    insertions: int  # their residues that found no column
    strangers: int  # the further ones that did not belong


class Grown(_Part):
    """How an update built on the last results. The figures count from the last fresh search."""

    updates: int = 0
    changed: float = 0  # the share of the sequences
    afresh: str | None = None  # why this was a fresh search


class Copies(_Part):
    """What a taxon's several sequences were taken to be. The counts are for paralogs."""

    taken_as: Literal["copies", "individuals", "paralogs"]
    by_sequences: bool = False  # whether those showed it, against the labels
    isoforms: int = 0  # that were left out
    families: int = 0
    groups: int = 0
    fragments_joined: int = 0
    sequences_left_out: int = 0


class Samples(_Part):
    """The taxa to distrust, under their flaws, and what was masked."""

    is_cleaned: bool = False
    fragmentary: dict[str, float] = {}  # its mean share of a gene's typical residues
    foreign_stretches: dict[str, float] = {}  # the share of its sequences that have one
    contaminated: dict[str, dict[str, int]] = {}  # its genes, by the sample that they came from
    unplaced: list[str] = []
    rogue: list[str] = []
    stretches: int = 0  # in all the samples
    masked_share: float = 0  # of the residues, that those have
    padded: dict[str, int] = {}  # the runs of N that were masked in its proteins
    inverted: dict[str, int] = {}  # its stretches that were masked, being on the other strand
    merged_species: int = 0  # of which the taxon map joins several samples
    scattered: dict[str, list[str]] = {}  # by those species, any samples that are not with the rest

    def flaws_of(self, taxon: str) -> list[str]:
        """As in taxa.tsv."""
        flaws = ("fragmentary", "foreign_stretches", "contaminated", "unplaced", "rogue")
        return [flaw for flaw in flaws if taxon in getattr(self, flaw)]

    @property
    def wandering(self) -> list[str]:
        """The taxa that the branches are judged without."""
        return [*self.unplaced, *self.rogue]


class Duplications(_Part):
    """Where they map on the species tree."""

    total: int
    before_root: int
    most: int  # on one inner branch
    branch: int | None  # that one


class Locus(_Part):
    """A group of linked genes."""

    genes: int
    found_by: str
    differences: list[str] | None = None  # from the species tree; None if it got no tree

    @property
    def source(self) -> str:
        """How it is known, in words."""
        return "as specified" if self.found_by == "--linked" else f"as their {self.found_by} show"


class CompositionTest(_Part):
    """The branches that join lineages of like composition."""

    tested: int
    doubtful: int
    mended: int


class Signal(_Part):
    """A departure from lineage sorting that is probably no gene flow."""

    looks_like: str
    cause: str  # the likelier one
    z: float


class SiteProfiles(_Part):
    """The mixture that was tried on the concatenated proteins."""

    classes: int
    gain: float  # log units a site
    used: bool


class ConstantSites(_Part):
    """Those that the likelihoods added to SNPs."""

    genes: int
    added: int


class Scores(_Part):
    """Those of one tree."""

    quartet_score: float | None = None
    quartet_share: float | None = None
    log_likelihood: float | None = None


class TreeTests(_Part):
    """The AU test of the user's trees."""

    trees: int
    kept: list[int]


class OtherClock(_Part):
    """Its ages over those of the clock that was asked for."""

    factor: float  # the median
    least: float  # the lowest tenth of the nodes have less,
    most: float  # and the highest more
    converged: bool


class Dates(_Part):
    """How the species tree was dated."""

    clock: str
    calibrations: int  # With none, the ages are relative.
    in_myr: bool  # whether they are known to be in millions of years
    sites: int
    sites_assumed: bool = False
    outgroup: str  # the smaller side of the root
    root: tuple[float, float, float] | None  # its age and interval, if those can be defended
    lag: float  # the most by which genes are taken to part before their species; 0 if unknown
    converged: bool
    r_hat: float
    sweeps: int
    other_clocks: dict[str, OtherClock]
    weightiest: tuple[str, float] | None  # a calibration, and the shift of the ages without it
    contradicted: list[str]


class Previous(_Part):
    """How the results differ from those that they replaced."""

    finished: str | None
    rf: float | None
    quartet: float | None
    shared_taxa: int
    taxa_added: list[str]
    taxa_removed: list[str]
    genes_added: int
    genes_removed: int
    newick: str
    changes: dict[str, int] = {}  # the rows of each kind in changes.tsv
    placed: list[str] = []  # the first few taxa that are new, in words
    moved: list[str] = []
    vanished: list[str] = []  # what the input has lost, if that is over --max-loss
    kept_in: str | None = None  # their folder


class RunRecord(Scores):
    """docs/outputs.md explains the fields. The scores are those of the species tree."""

    settings: dict[str, Any] = {}
    chosen: Chosen = Chosen()

    read: str | None = None
    aligned: Aligned | None = None
    added: Added | None = None
    copies: Copies | None = None
    taxa: int = 0
    excluded_taxa: list[str] = []
    genes_used: int = 0
    genes_skipped: int = 0
    skipped_because: dict[str, int] = {}
    files_ignored: int = 0
    trees_given: int = 0
    changes: Changes = Changes()
    recoded_genes: int = 0
    saturated_sequences: int = 0
    crossed_sequences: int = 0  # the outlying ones that the other trees keep
    samples: Samples = Samples()

    missing_pairs: int = 0
    outliers_sought: bool = False
    sdm_iterations: int = 0
    partitioned_genes: int = 0
    constant_sites: ConstantSites | None = None
    likelihood_trees: int = 0
    likelihood_trees_used: int = 0
    site_profiles: SiteProfiles | None = None

    loci: dict[str, Locus] = {}
    independent_loci: int = 0  # those, and the families that are in none
    composition: CompositionTest | None = None
    rule: str | None = None
    strong_conflict: float | None = None
    ancestral_diversity: float | None = None
    replicates: int = 0
    site_replicates: int = 0
    verdicts: dict[str, int] = {}
    outgroup_is_clade: bool | None = None
    disputed_branches: int = 0
    model_dependent_branches: int = 0
    gene_flow: list[str] | None = None
    gene_flow_root: str | None = None  # what it was taken to be
    other_signals: list[Signal] = []
    hybrid_tests: list[str] = []
    duplications: Duplications | None = None
    scores: dict[str, Scores] | None = None
    tree_tests: TreeTests | None = None
    dates: Dates | None = None
    length_units: dict[str, str] = {}
    warnings: list[str] = []
    cautions: list[str] = []

    genes_reused: int = 0
    alignments_reused: int = 0
    gene_trees_reused: int = 0
    replicates_reused: int = 0
    site_profiles_reused: bool = False
    nothing_new: bool = False
    grown: Grown | None = None
    previous: Previous | None = None
    files: list[str] = []
    finished: str = ""
    seconds: dict[str, float] = {}
    flow_run_id: str | None = None
    format_version: int = FORMAT_VERSION
    versions: dict[str, str] = {}

    @property
    def uses_site_profiles(self) -> bool:
        """Whether the concatenated tree does."""
        return bool(self.site_profiles and self.site_profiles.used)

    @property
    def is_distance_only(self) -> bool:
        return self.chosen.analyses == ["distance"]

    def resampled(self, analysis: str) -> Resampling:
        """What the replicates of one tree drew."""
        asked: Resampling = self.settings["resample"]
        if analysis == "concatenation" and asked == "genes" and self.site_replicates:
            return "sites"
        return "genes" if analysis == "coalescent" else asked

    def as_json(self) -> dict[str, Any]:
        """Plain values, in which a number that is not finite has become None."""
        return dict(json.loads(self.model_dump_json(warnings="error")))

    def repeated(self) -> "RunRecord":
        """That of a run that found nothing new. `previous` still describes these results."""
        again = self.model_copy()
        again.nothing_new, again.site_profiles_reused = True, self.uses_site_profiles
        again.genes_reused, again.replicates_reused = self.genes_used, self.replicates
        again.gene_trees_reused = self.likelihood_trees
        again.alignments_reused = self.aligned.genes if self.aligned else 0
        return again
