"""The one model of the settings, for the commands, the TOML file, the Python API and the flow."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from phyloweave.core.dating import Clock
from phyloweave.core.options import (
    AGGLOMERATIVE,
    MODELS_WITHOUT_GAMMA,
    Alphabet,
    Analysis,
    Codons,
    Combination,
    Copies,
    DistanceModel,
    DistanceOptions,
    DistanceWeights,
    Filling,
    Gaps,
    GeneticCode,
    Kind,
    MaskOptions,
    Method,
    QuartetWeights,
    Refinement,
    Resampling,
    ScaleRule,
    SupportScale,
    TreeDistance,
    TreeOptions,
)
from phyloweave.settings.fields import (
    Auto,
    CredentialFile,
    Exclusions,
    Exports,
    InputFile,
    NamesFiles,
    Panel,
    Share,
    Shown,
    TaxonList,
    Trios,
    as_typed,
    mark,
)

IN_MEMORY = "<genes in memory>"  # stands among the inputs for those that Python gave as objects
_Shape = Annotated[float, Field(ge=0.01, le=1e6)]
_Unit = Annotated[float, Field(gt=0, le=1e6)]
_Count = Annotated[int, Field(ge=0, le=10**13)]
_Classes = Annotated[int, Field(ge=2, le=256)]
_CREDENTIALS = re.compile(r"://(?:[^/]*@|[^@]*:[^@]*@|[^?]*\?)")


class Settings(BaseModel):
    """What all the groups of settings have in common."""

    panel: ClassVar[Panel]  # for the fields that a class adds, unless their types name another
    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, hide_input_in_errors=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _plain_addresses(cls, value: Any) -> Any:
        """Credentials are refused here, before anything can log or store them."""
        if isinstance(value, list | tuple):
            return [cls._plain_addresses(item) for item in value]
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(value, str) and _CREDENTIALS.search(value):
            raise ValueError("an address must hold no credentials; put them in the environment")
        return value

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        fields = cls.model_fields
        return {k: as_typed(fields[k], v) if k in fields else v for k, v in values.items()}


class MaskSettings(Settings):
    """REAP's parameters."""

    panel = Panel.GAPS

    reap_column_gaps: Share = MaskOptions().column_gaps
    """Masking drops a column if its share of gaps is above this."""
    reap_column_score: float = Field(MaskOptions().column_score, allow_inf_nan=False)
    """Masking drops a column if the sequences around it are less alike than this, on average. A
    match of two bases scores 5, and a mismatch -3."""
    reap_window: int = Field(MaskOptions().window, ge=1, le=1_000_000)
    """Number of neighbouring columns over which masking averages how alike the sequences are."""
    reap_sequence_gaps: Share = MaskOptions().sequence_gaps
    """Masking drops a sequence if its share of gaps, in the columns that are left, is above
    this."""
    reap_sequence_score: float = Field(MaskOptions().sequence_score, allow_inf_nan=False)
    """Masking drops a sequence if its mean score against the others is at most this."""

    def mask_options(self) -> MaskOptions:
        return MaskOptions(*(getattr(self, f"reap_{name}") for name in MaskOptions._fields))


class DistanceSettings(MaskSettings):
    """From a gene to its matrix."""

    panel = Panel.DISTANCES

    model: DistanceModel = "auto"
    """Model of substitution that turns the differences between two sequences into a distance. By
    default it is tn93 for DNA, lg for protein, and for SNPs p, the share of sites that differ."""
    gamma: Annotated[_Shape | Literal["auto", "estimate", "none"], Shown("SHAPE|estimate|none")] = (
        "auto"
    )
    """How much the rate of evolution varies between sites, as the shape of a gamma distribution:
    the smaller, the more. estimate finds it for each gene, and none gives all sites one rate. By
    default it is estimated, except for the distances of a --model that you name."""
    min_sites: int = Field(DistanceOptions().min_sites, ge=1)
    """Two sequences must both have a residue at this many sites to get a distance."""
    gaps: Annotated[Auto | Gaps, Panel.GAPS] = "auto"
    """What to do about gappy alignments. By default nothing: each pair of sequences uses the sites
    that both have. reap masks poor columns and sequences. sia measures the nearly complete parts
    one by one."""
    sia_overlap: Annotated[int, Panel.GAPS] = Field(30, ge=1)
    """Under --gaps sia, the sites that two sequences must share to be in the same part."""
    tree_distance: Auto | TreeDistance = "auto"
    """How to read distances off a gene's tree: internode counts the branches between two taxa, and
    patristic adds up their lengths. If you name one, alignments are first turned into trees too."""
    gene_tree_method: Auto | Method = "auto"
    """How each gene's own tree is built. By default it is by maximum likelihood, or under
    --analysis distance by bionj."""
    taxon_map: Annotated[InputFile, Panel.INPUT] = None
    """Table that gives the taxon of each label, in which * matches anything; or a map in ASTRAL's
    form."""
    taxon_pattern: Annotated[str | None, Panel.INPUT, Shown("REGEX")] = None
    """Regular expression that finds the taxon in a label, as its first group. '^([^@]+)@' takes
    what is before an @."""
    copies: Annotated[Copies, Panel.INPUT] = "closest"
    """Where a gene has several sequences of a taxon, how the distance to another taxon is taken:
    from the closest pair, which suits paralogs, or as the mean, which suits individuals. By default
    it is the closest."""
    sequence_type: Annotated[Auto | Alphabet, Panel.INPUT] = "auto"
    """What the alignments hold. By default it is told from each one's letters."""
    codons: Annotated[Auto | Codons, Panel.MODELS] = "auto"
    """What to do with DNA that codes for protein. By default, the likelihoods give each codon
    position its own model in the genes where they differ clearly. positions does so in every gene,
    and none in none. drop-third and translate change each gene whose reading frame is found."""
    genetic_code: Annotated[GeneticCode, Panel.MODELS, Shown("N")] = 1
    """NCBI's number of the genetic code, for --codons translate and drop-third: such as 2 for the
    mitochondria of vertebrates, 5 for those of invertebrates, and 11 for bacteria and plastids."""

    @field_validator("genetic_code", mode="before")
    @classmethod
    def _as_number(cls, code: Any) -> Any:
        return int(code) if isinstance(code, str) and code.isdecimal() else code

    @field_validator("taxon_pattern")
    @classmethod
    def _has_a_group(cls, pattern: str | None) -> str | None:
        try:
            if pattern is not None and not re.compile(pattern).groups:
                raise ValueError("needs a group around the taxon, as in '^([^|]+)'")
        except re.error as error:
            raise ValueError(f"is not a regular expression: {error}") from None
        return pattern

    @field_validator("gamma", mode="before")
    @classmethod
    def _as_recorded(cls, gamma: Any) -> Any:
        """run.json has its own words for two of the choices."""
        if gamma is None:
            return "none"
        return "estimate" if gamma == "estimated" else gamma

    @model_validator(mode="after")
    def _gamma_fits_the_model(self) -> Self:
        if self.model in MODELS_WITHOUT_GAMMA and not isinstance(self.gamma, str):
            raise ValueError(f"the model {self.model} has no form with --gamma")
        return self


class TreeSettings(DistanceSettings):
    """From a gene, or a supermatrix, to its tree."""

    panel = Panel.TREE

    method: Auto | Method | Literal["ml"] = "auto"
    """How the distance tree is built. The default, mvr, is neighbour joining that trusts precise
    distances most. ml is maximum likelihood, and only for `tree` on one alignment."""
    candidates: int = Field(TreeOptions().candidates, ge=1)
    """While some distances are missing, the number of pairs of taxa that neighbour joining examines
    closely at each step."""
    representatives: int = Field(TreeOptions().representatives, ge=1, le=1000)
    """Under --method stc, the number of leaves that stand for each subtree."""
    refine: Auto | Refinement = "auto"
    """Rearrange the distance tree to make it shorter: nni swaps neighbouring subtrees, spr also
    moves them further, and genes swaps them by each gene's own distances. By default it is genes
    for a run on alignments that names no --method, and otherwise none."""
    fill: Auto | Filling = "auto"
    """Where to get a missing distance, for the methods that need them all. By default it is read
    from a first tree built by mvr. four-point works it out from known distances."""
    keep_negative: bool = False
    """Keep negative branch lengths instead of setting them to zero."""
    constant_sites: Annotated[
        tuple[_Count, _Count, _Count, _Count] | Literal["auto", "none"],
        Panel.MODELS,
        Shown("A,C,G,T|none"),
    ] = "auto"
    """For DNA that has only variable sites, such as SNPs: how many constant sites of each base were
    left out. By default the likelihoods estimate them, in protein too, where next to no site is
    constant."""

    @field_validator("constant_sites", mode="before")
    @classmethod
    def _four_counts(cls, counts: Any) -> Any:
        if counts in ("auto", "none", None):
            return counts
        counts = counts.split(",") if isinstance(counts, str) else counts
        if not isinstance(counts, list | tuple) or len(counts) != 4:
            raise ValueError("should be auto, none, or four counts as in 1200,900,950,1300")
        return tuple(counts)


class CollectionSettings(DistanceSettings):
    """From many genes to their supermatrix."""

    panel = Panel.SUPERMATRIX

    combine: Auto | Combination = "auto"
    """How the genes' distances are put on one scale before they are averaged. The default, sdm,
    fits a rate for each gene, and ssm a shift for each sequence too. acs divides by the largest
    distance, and mean scales nothing, which is the default for gene trees."""
    scale_constraint: ScaleRule = "weighted"
    """What fixes the overall scale when the rates of the genes are fitted. By default, longer genes
    have more say. sum is the published rule, which one odd gene can upset."""
    weights: Auto | DistanceWeights = "auto"
    """How much each distance counts: by the sites that its two sequences share, which is the
    default, or by its gene's length."""
    clean: Annotated[Literal["auto", "none"], Panel.FILTERS] = "auto"
    """By default, foreign stretches and contaminated sequences are masked in alignments, unless you
    name a --combine. none keeps everything, outliers and saturated sequences too."""
    outliers: Annotated[Literal["auto", "drop", "keep"], Panel.FILTERS] = "auto"
    """What to do with genes and single sequences that disagree strongly with all the rest. By
    default they are left out of alignments, unless you name a --combine or --clean none."""
    keep_taxa: Annotated[TaxonList, Panel.FILTERS] = []
    """Taxa that no filter may remove, and whose sequences are never left out as outliers or as
    contaminated. Separate them by commas, or repeat the option."""
    exclude_taxa: Annotated[Exclusions, Panel.FILTERS] = []
    """Taxa to leave out: names, globs such as 'Homo_*', or a list or table of those in a file.
    Separate them by commas, or repeat the option."""
    exclude_genes: Annotated[Exclusions, Panel.FILTERS] = []
    """Genes to leave out, given in the same ways: by their names in genes.tsv, or their files'."""
    min_gene_length: Annotated[int, Panel.FILTERS, Shown("SITES")] = Field(0, ge=0)
    """Leave out the genes that have fewer sites than this."""
    min_gene_occupancy: Annotated[Share, Panel.FILTERS] = 0
    """Leave out the genes that have less than this share of the taxa, such as 0.5 or 50%."""
    min_taxon_coverage: Annotated[Share, Panel.FILTERS] = 0
    """Leave out the taxa that are in less than this share of the genes, such as 0.1 or 10%."""
    lengths: Annotated[str | None, NamesFiles(True, may_be_names=True), Shown("FILE|none")] = None
    """Table of each gene and its length in sites, so that the trees or matrices of longer genes
    count for more. With none, a number beside a gene tree is not taken as its length."""
    partitions: Annotated[InputFile, Panel.INPUT] = None
    """File that says where the genes are in a concatenated alignment, as for RAxML, IQ-TREE or
    MrBayes."""
    use: Annotated[Auto | Kind, Panel.INPUT] = "auto"
    """Which kind of file to use where a folder has several. By default, alignments go before trees,
    and trees before matrices."""
    repeated_genes: Annotated[Literal["drop", "keep"], Panel.INPUT] = "drop"
    """What to do with a gene that is in the input twice under different names, such as a trimmed
    copy or a concatenation beside its parts. By default it counts once."""
    skip_bad: Annotated[bool, Panel.INPUT] = False
    """Go on without the genes that cannot be read, instead of stopping to list them."""


class GeometrySettings(Settings):
    """The sampling of NJ's and BME's cones."""

    panel = Panel.SAMPLING

    taxa: int = Field(ge=4, le=8)
    """Number of taxa, from 4 to 8."""
    samples: int = Field(100_000, ge=1000, le=10_000_000)
    """Number of random matrices to draw, at least 1,000."""
    seed: int = Field(0, ge=0)
    """Seed of the random numbers. The same seed gives the same figures."""


class PlacementSettings(Settings):
    """Where the work runs. None of this changes a result."""

    panel = Panel.PLACEMENT

    direct: bool = False
    """Do all the work in this process, without starting Prefect and Dask. The results are the same,
    and small runs are quicker."""
    scheduler: Annotated[str | None, Shown("ADDRESS")] = None
    """Address of the scheduler of a Dask cluster that is already running, such as
    tcp://head:8786."""
    cluster: Annotated[str | None, Shown("CLASS")] = None
    """Dask cluster class to start for the run, such as dask_jobqueue.SLURMCluster."""
    cluster_options: Annotated[dict[str, Any], Shown("JSON")] = {}
    """Arguments for the class named by --cluster, as a JSON object."""
    workers: int | None = Field(None, ge=1)
    """Number of workers to start. By default there is one for each core."""
    worker_timeout: Annotated[int, Shown("SECONDS")] = Field(1800, ge=1)
    """Give up if a cluster has not started, or has had no worker, for this many seconds."""
    store_timeout: Annotated[int | None, Shown("SECONDS")] = Field(None, ge=0, le=10**9)
    """Give up if an object store has been failing for this many seconds. By default it is the
    environment's PHYLOWEAVE_STORE_TIMEOUT, or else 600."""
    tls_ca_file: CredentialFile = None
    """For an encrypted cluster, the certificate of the authority that signed the cluster's own."""
    tls_cert: CredentialFile = None
    """For an encrypted cluster, the certificate to present to it."""
    tls_key: CredentialFile = None
    """The private key for --tls-cert, unless that file holds it too."""

    @field_validator("cluster_options", mode="before")
    @classmethod
    def _from_json(cls, options: Any) -> Any:
        try:
            return json.loads(options) if isinstance(options, str) else options
        except ValueError as error:
            raise ValueError(f"is not JSON: {error}") from None

    @model_validator(mode="after")
    def _one_place_to_run(self) -> Self:
        places = [f"--{name}" for name in ("scheduler", "cluster", "direct") if getattr(self, name)]
        if len(places) > 1:
            raise ValueError(f"{places[0]} cannot go with {places[1]}")
        asks_for_tls = self.tls_ca_file or self.tls_cert or self.tls_key
        if asks_for_tls and not (self.tls_ca_file and self.tls_cert):
            raise ValueError("TLS needs both --tls-ca-file and --tls-cert")
        return self


class ClockSettings(Settings):
    """From a rooted tree to its ages."""

    panel = Panel.DATES

    calibrations: InputFile = None
    """Ages to date the tree by: a table of taxon_a, taxon_b, min and max; or a file of treePL,
    MCMCtree or LSD2. The tree needs a root, as from --outgroup."""
    age_unit: Annotated[_Unit | Auto, Shown("MYR")] = "auto"
    """Millions of years in one unit of the calibrations, such as 100 for most of MCMCtree's files.
    By default it is 1, and where that is in doubt the file's unit is kept."""
    clock: Clock = "mixed"
    """How the rate of evolution varies: independent gives each branch its own, autocorrelated lets
    it drift along the tree, and the default, mixed, has as much of each as the tree shows."""


class DateSettings(ClockSettings):
    """Those of `date`."""

    panel = Panel.DATES

    out: Annotated[str, Shown("DIR_OR_URL")] = Field(min_length=1)
    """Folder or object-store prefix for the dates."""
    outgroup: TaxonList = []
    """Taxa to root the tree on, unless it has a root. Separate them by commas, or repeat the
    option."""
    sites: int | None = Field(None, ge=1, le=10**13)
    """Number of sites that the branch lengths rest on. A run's results have it, and so may treePL's
    file. Otherwise 10,000 are assumed."""
    seed: int = Field(0, ge=0)
    """Seed of the random numbers for the chains. The same seed gives the same dates."""


def _as_form(schema: dict[str, Any]) -> None:
    """Prefect's UI lists the fields by their position, and a run's own matter most."""
    fields = schema["properties"]
    shared = TreeSettings.model_fields | CollectionSettings.model_fields
    shared |= ClockSettings.model_fields
    order = sorted(
        fields, key=lambda name: (name in PlacementSettings.model_fields, name in shared)
    )
    schema["properties"] = {name: fields[name] | {"position": i} for i, name in enumerate(order)}


class RunSettings(PlacementSettings, ClockSettings, TreeSettings, CollectionSettings):
    """From files to a supported species tree."""

    panel = Panel.RUN
    model_config = ConfigDict(json_schema_extra=_as_form)

    inputs: Annotated[list[str], NamesFiles()] = Field(min_length=1)
    """Files, folders, archives, globs, lists of files or object-store prefixes."""
    out: Annotated[str, NamesFiles(), Shown("DIR_OR_URL")] = Field(min_length=1)
    """Folder or object-store prefix for the results."""
    analysis: Auto | Analysis | Literal["all"] = "auto"
    """Kind of species tree. distance is the quickest. coalescent allows for genes that have
    different histories. concatenation is maximum likelihood on all the genes together. all makes
    each one that the input allows, and picks the best. auto is all, unless you name an option
    that only the distance tree has, such as --method, or a formula as the --model, such as k2p."""
    species_tree: Auto | Analysis = "auto"
    """Which of the trees that are made becomes species.nwk. By default it is the coalescent tree if
    the genes conflict as lineage sorting would make them, and otherwise the concatenated tree."""
    aligner: Annotated[Literal["auto", "kalign", "mafft", "none"], Panel.INPUT] = "auto"
    """What aligns the genes that are not aligned. By default it is Kalign, or MAFFT where Kalign is
    not installed, for FASTA files whose sequences differ in length and have no gaps. One that you
    name aligns every FASTA file without gaps, and none refuses unaligned genes."""
    paralogs: Annotated[Literal["auto", "split", "keep"], Panel.INPUT] = "auto"
    """Where a gene has several sequences of a taxon: split joins fragments, and cuts the family at
    its duplications into groups of orthologs. keep takes them all as individuals. By default they
    are split, unless their labels recur as those of individuals do, or --analysis is distance."""
    site_profiles: Annotated[_Classes | Literal["auto", "none"], Panel.MODELS, Shown("N|none")] = (
        "auto"
    )
    """Give each site of the concatenated proteins its own frequencies of amino acids, from a
    mixture of so many classes. That resists the attraction of long branches. By default there are
    40, used only if they fit clearly better than each gene's own model, and you name no --model."""
    large_tree: Annotated[Literal["auto", "yes", "no"], Panel.TREE] = "auto"
    """Whether to use the methods for thousands of taxa, which search more narrowly and keep no
    matrix for each gene. By default they are used for over 400 taxa, where the options allow."""
    constraint: Annotated[InputFile, Panel.TREE] = None
    """A tree that every result must agree with. It may leave groups unresolved, and lack taxa."""
    score_tree: Annotated[InputFile, Panel.TREE] = None
    """A tree of your own, to be judged by the genes and written unchanged as the result.
    Several in the file are also tested against each other. `phyloweave score` does the same."""
    quartet_weights: Annotated[Auto | QuartetWeights, Panel.TREE] = "auto"
    """In the coalescent tree, what makes one part of a gene's tree count for more: high support,
    short branches (length), both (hybrid), or nothing, as in ASTRAL. By default it is hybrid, or
    support if the lengths cannot be substitutions per site."""
    support_scale: Annotated[Auto | SupportScale, Panel.INPUT] = "auto"
    """Scale of the supports in the gene trees that you give: percent is 0 to 100, fraction 0 to 1,
    and abayes 1/3 to 1, while none ignores them. By default it is told from their values."""
    outlying_sequences: Annotated[Literal["auto", "drop", "keep"], Panel.FILTERS] = "auto"
    """Whether the coalescent and concatenated trees also do without the single sequences that are
    outliers. By default they keep only those that may have crossed from another lineage."""
    linked: Annotated[str, NamesFiles(True, may_be_names=True), Panel.TREE, Shown("FILE|none")] = (
        "auto"
    )
    """Genes that have one genealogy, as a plastid's do, and so count once: a table of gene and
    locus, in which * matches anything. By default they are found from their trees and names."""
    bootstrap: int = Field(100, ge=0, le=1_000_000)
    """Number of bootstrap replicates, from which the supports come. 0 gives none."""
    resample: Resampling = "genes"
    """What the bootstrap draws at random. By default it is genes, but for the concatenated tree of
    under five it is their sites. sites and both are slower, and need alignments. The coalescent
    tree always draws genes."""
    seed: int = Field(0, ge=0)
    """Seed of the random numbers, as for the bootstrap. The same seed gives the same files."""
    outgroup: TaxonList = []
    """Taxa to root the tree on. Separate them by commas, or repeat the option."""
    hybrid: Trios = []
    """Test whether a taxon is a hybrid of two others, in hybrid_tests.tsv. Repeat the option to
    test several."""
    gene_trees: bool = False
    """Also write each gene's own tree, to gene_trees.nwk."""
    export: Exports = []
    """Also write the genes as they were analysed, for other programs, to export/: each one's
    alignment, or their concatenation with its partitions. matrices writes supermatrix.phy and
    variances.phy for over 1,000 taxa too. Repeat the option for several."""
    update: bool = False
    """Start from the results in --out, and search only around what is new. It is quicker, but the
    result may depend on the order in which the data came. With none there, it is a plain run."""
    max_loss: Share = 0.1
    """An update or a scheduled run fails, and changes nothing, if more than this share of the
    genes, the taxa or the residues has vanished from the input since the last results."""
    keep_runs: int = Field(100, ge=0, le=10_000)
    """Number of earlier results to keep in history/."""

    @property
    def exported_genes(self) -> list[str]:
        """The forms in which the genes are to be written."""
        return sorted(set(self.export) - {"matrices"})

    @field_validator("inputs", mode="before")
    @classmethod
    def _one_input(cls, inputs: Any) -> Any:
        return [inputs] if isinstance(inputs, str | os.PathLike) else inputs

    @model_validator(mode="after")
    def _options_fit_the_analysis(self) -> Self:
        if self.method == "ml":
            raise ValueError("--method ml is for `tree`, on one alignment; see --analysis")
        if self.analysis == "coalescent" and self.resample != "genes":
            raise ValueError("--analysis coalescent resamples only genes; see --resample")
        if self.constraint and self.method not in ("auto", *AGGLOMERATIVE):
            raise ValueError(f"--method {self.method} cannot honour a --constraint")
        if self.constraint and self.refine in ("none", "spr"):
            raise ValueError(f"--refine {self.refine} cannot honour a --constraint")
        return self

    def input_paths(self) -> list[str]:
        """The inputs that are to be read, without the placeholder of any genes in memory."""
        return [path for path in self.inputs if path != IN_MEMORY]

    def paths(self) -> list[str]:
        """Every file, folder and address named."""
        others = (name for name in _path_settings() if name != "inputs")
        return [*self.inputs, *(path for name in others for path in self._files_of(name))]

    def fingerprinted_files(self) -> list[str]:
        """The files beside the inputs whose content decides the results."""
        names = (name for name, files in _path_settings().items() if files.fingerprinted)
        return [path for name in names for path in self._files_of(name)]

    def absolute(self) -> Self:
        """The same settings, for a process that starts in another folder."""
        return self.model_copy(update=from_folder(Path.cwd(), self.model_dump(exclude_none=True)))

    def _files_of(self, name: str) -> list[str]:
        value = getattr(self, name)
        if _path_settings()[name].may_be_names:
            items = [value] if isinstance(value, str) else value or []
            return [item for item in items if os.path.isfile(item) or "://" in item]
        return [value] if value else []


def from_folder(folder: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """The paths among some settings, with the relative ones starting at a folder."""

    def placed(value: Any, files: NamesFiles) -> Any:
        if isinstance(value, list):
            return [placed(item, files) for item in value]
        if not isinstance(value, str) or not value or "://" in value:
            return value
        path = str(folder / os.path.expanduser(value))
        return value if files.may_be_names and not os.path.isfile(path) else path

    return {key: placed(values[key], f) for key, f in _path_settings().items() if key in values}


def _path_settings() -> dict[str, NamesFiles]:
    fields = RunSettings.model_fields.items()
    return {name: files for name, field in fields if (files := mark(field, NamesFiles))}
