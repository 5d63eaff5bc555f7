"""The one model of the settings, for the commands, the TOML file, the Python API and the flow."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from phyloweave.core.options import (
    AGGLOMERATIVE,
    MODELS_WITHOUT_GAMMA,
    Analysis,
    Combination,
    Constraint,
    Copies,
    DistanceOptions,
    Filling,
    Gaps,
    Kind,
    MaskOptions,
    Method,
    Model,
    QuartetWeights,
    Refinement,
    Resampling,
    SupportScale,
    TreeDistance,
    TreeOptions,
    Weighting,
)
from phyloweave.settings.fields import (
    Auto,
    CredentialFile,
    InputFile,
    NamesFiles,
    Panel,
    Share,
    Shown,
    TaxonList,
    as_typed,
    mark,
)

_Shape = Annotated[float, Field(ge=0.01, le=1e6)]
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
    """A column goes if its share of gaps is above this."""
    reap_column_score: float = Field(MaskOptions().column_score, allow_inf_nan=False)
    """Or if the mean score of the pairs in its window is below this."""
    reap_window: int = Field(MaskOptions().window, ge=1, le=1_000_000)
    """Columns in that window."""
    reap_sequence_gaps: Share = MaskOptions().sequence_gaps
    """A sequence then goes if its share of gaps is above this."""
    reap_sequence_score: float = Field(MaskOptions().sequence_score, allow_inf_nan=False)
    """Or if its mean score against the others is at most this."""

    def mask_options(self) -> MaskOptions:
        return MaskOptions(*(getattr(self, f"reap_{name}") for name in MaskOptions._fields))


class DistanceSettings(MaskSettings):
    """From a gene to its matrix."""

    panel = Panel.DISTANCES

    model: Model = "auto"
    """Substitution model. auto is tn93 for DNA and lg for protein."""
    gamma: Annotated[_Shape | Literal["auto", "estimate", "none"], Shown("SHAPE|estimate|none")] = (
        "auto"
    )
    """How much the rate of evolution varies between sites, as the shape of a gamma distribution:
    the smaller, the more. estimate finds it for each gene, and none gives all sites one rate. By
    default it is estimated, except for the distances of a --model that you name."""
    min_sites: int = Field(DistanceOptions().min_sites, ge=1)
    """A pair that shares fewer sites has no distance."""
    gaps: Annotated[Auto | Gaps, Panel.GAPS] = "auto"
    """Treatment of gappy alignments. auto is none: each pair uses the sites that it shares."""
    sia_overlap: Annotated[int, Panel.GAPS] = Field(DistanceOptions().sia_overlap, ge=1)
    """Sites that two sequences must share to be in one of sia's subalignments."""
    tree_distance: Auto | TreeDistance = "auto"
    """Distance taken from gene trees. Naming one sends alignments through trees of their own."""
    gene_tree_method: Auto | Method = "auto"
    """Method for a gene's own tree. auto is maximum likelihood, but under --analysis distance it is
    bionj, refined by nni."""
    taxon_map: Annotated[InputFile, Panel.INPUT] = None
    """File with two columns: a label, in which * matches anything, and its taxon."""
    taxon_pattern: Annotated[str | None, Panel.INPUT, Shown("REGEX")] = None
    """Regular expression whose first group is the taxon in a label."""
    copies: Annotated[Copies, Panel.INPUT] = "closest"
    """Distance between taxa with several copies of a gene: the closest pair, or the mean."""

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
    """Tree-building method. auto is mvr. ml is maximum likelihood, for `tree` on one alignment."""
    candidates: int = Field(TreeOptions().candidates, ge=1)
    """Pairs examined by quartets at each join, while distances are missing."""
    representatives: int = Field(TreeOptions().representatives, ge=1, le=1000)
    """Leaves that stand for each subtree in stc."""
    refine: Auto | Refinement = "auto"
    """Rearrangement of the tree towards the least balanced length. auto is genes for a run on
    alignments under --method auto, and else none."""
    fill: Auto | Filling = "auto"
    """Source of the missing distances for stc, bme, gme and --refine. auto is tree: that of mvr."""
    keep_negative: bool = False
    """Keep negative branch lengths instead of setting them to zero."""


class CollectionSettings(DistanceSettings):
    """From many genes to their supermatrix."""

    panel = Panel.SUPERMATRIX

    combine: Auto | Combination = "auto"
    """How the genes are scaled before averaging. auto is sdm, or mean for internode distances."""
    scale_constraint: Constraint = "weighted"
    """What fixes SDM's overall scale. sum is the published rule, which odd genes can upset."""
    weights: Auto | Weighting = "auto"
    """Weigh a distance by its pair's shared sites or by its gene's length. auto is sites."""
    outliers: Annotated[Literal["auto", "drop", "keep"], Panel.FILTERS] = "auto"
    """Genes and sequences that disagree with the rest. By default they are left out of alignments,
    unless you name a --combine."""
    keep_taxa: Annotated[TaxonList, Panel.FILTERS] = []
    """Taxa that no filter may remove, and whose sequences are never left out as outliers. Separate
    them by commas, or repeat the option."""
    min_gene_length: Annotated[int, Panel.FILTERS, Shown("SITES")] = Field(0, ge=0)
    """Leave out the genes that have fewer sites than this."""
    min_gene_occupancy: Annotated[Share, Panel.FILTERS] = 0
    """Leave out the genes that have a smaller share of the taxa."""
    min_taxon_coverage: Annotated[Share, Panel.FILTERS] = 0
    """Leave out the taxa that are in a smaller share of the genes."""
    lengths: InputFile = None
    """File with two columns, gene and length in sites, to weigh trees and matrices by."""
    partitions: Annotated[InputFile, Panel.INPUT] = None
    """RAxML or NEXUS file that cuts a concatenated alignment into genes."""
    use: Annotated[Auto | Kind, Panel.INPUT] = "auto"
    """Kind of file to use where there are several. auto takes the first in this list."""
    repeated_genes: Annotated[Literal["drop", "keep"], Panel.INPUT] = "drop"
    """What to do with a gene that is in the input twice under different names, such as a trimmed
    copy or a concatenation beside its parts. By default it counts once."""
    skip_bad: Annotated[bool, Panel.INPUT] = False
    """Go on without malformed genes."""


class GeometrySettings(Settings):
    """The sampling of NJ's and BME's cones."""

    panel = Panel.SAMPLING

    taxa: int = Field(ge=4, le=8)
    """Number of taxa, from 4 to 8."""
    samples: int = Field(100_000, ge=1000, le=10_000_000)
    """Number of random matrices, at least 1,000."""
    seed: int = Field(0, ge=0)
    """Seed of their drawing."""


class PlacementSettings(Settings):
    """Where the work runs. None of this changes a result."""

    panel = Panel.PLACEMENT

    direct: bool = False
    """Run on threads in this process, without Prefect or Dask."""
    scheduler: Annotated[str | None, Shown("ADDRESS")] = None
    """Address of an existing Dask scheduler."""
    cluster: Annotated[str | None, Shown("CLASS")] = None
    """Dask cluster class to start for the run, such as dask_jobqueue.SLURMCluster."""
    cluster_options: Annotated[dict[str, Any], Shown("JSON")] = {}
    """Keyword arguments of that class, as a JSON object."""
    workers: int | None = Field(None, ge=1)
    """Number of workers when there is no --scheduler. By default, one for each core."""
    worker_timeout: Annotated[int, Shown("SECONDS")] = Field(1800, ge=1)
    """Seconds to wait while a cluster has no worker."""
    tls_ca_file: CredentialFile = None
    """Certificate of the authority that signed the cluster's."""
    tls_cert: CredentialFile = None
    """Certificate to present to the cluster."""
    tls_key: CredentialFile = None
    """File with that certificate's private key, unless the certificate's holds it."""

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


def _as_form(schema: dict[str, Any]) -> None:
    """Prefect's UI lists the fields by their position, and a run's own matter most."""
    fields = schema["properties"]
    shared = TreeSettings.model_fields | CollectionSettings.model_fields
    order = sorted(
        fields, key=lambda name: (name in PlacementSettings.model_fields, name in shared)
    )
    schema["properties"] = {name: fields[name] | {"position": i} for i, name in enumerate(order)}


class RunSettings(PlacementSettings, TreeSettings, CollectionSettings):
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
    each one that the input allows, and picks the best. auto is all, unless you name a model, a
    method or another detail of the distance tree."""
    constraint: Annotated[InputFile, Panel.TREE] = None
    """Tree that every result must agree with. It may have polytomies, and lack taxa."""
    score_tree: Annotated[InputFile, Panel.TREE] = None
    """Tree of your own, to be judged and written unchanged as the result, as by `score`."""
    quartet_weights: Annotated[Auto | QuartetWeights, Panel.TREE] = "auto"
    """What a gene tree's quartets are weighed by: its supports, its branch lengths, both (hybrid),
    or nothing, as in ASTRAL. auto is hybrid, or support if the lengths cannot be substitutions per
    site."""
    support_scale: Annotated[Auto | SupportScale, Panel.INPUT] = "auto"
    """Scale of the supports in the gene trees given: 0 to 100, 0 to 1, 1/3 to 1, or none to ignore
    them. auto tells it from their values."""
    outlying_sequences: Annotated[Literal["auto", "drop", "keep"], Panel.FILTERS] = "auto"
    """Whether the coalescent and concatenated trees also do without the single sequences that are
    outliers. By default they keep them if there are 100 genes or more and --outliers is auto."""
    bootstrap: int = Field(100, ge=0, le=1_000_000)
    """Number of bootstrap replicates."""
    resample: Resampling = "genes"
    """What the bootstrap resamples. sites and both need alignments, and measure them anew for each
    replicate."""
    seed: int = Field(0, ge=0)
    """Seed of the bootstrap."""
    outgroup: TaxonList = []
    """Taxa to root the tree on. Separate them by commas, or repeat the option."""
    gene_trees: bool = False
    """Also write each gene's own tree, to gene_trees.nwk."""

    @field_validator("inputs", mode="before")
    @classmethod
    def _one_input(cls, inputs: Any) -> Any:
        return [inputs] if isinstance(inputs, str | os.PathLike) else inputs

    @model_validator(mode="after")
    def _options_fit_the_analysis(self) -> Self:
        if self.method == "ml":
            raise ValueError("--method ml is for `tree`, on one alignment; see --analysis")
        if self.analysis not in ("auto", "distance") and self.resample != "genes":
            raise ValueError(f"--analysis {self.analysis} resamples only genes; see --resample")
        if self.constraint and self.method not in ("auto", *AGGLOMERATIVE):
            raise ValueError(f"--method {self.method} cannot honour a --constraint")
        if self.constraint and self.refine in ("none", "spr"):
            raise ValueError(f"--refine {self.refine} cannot honour a --constraint")
        return self

    def paths(self) -> list[str]:
        """Every file, folder and address named."""
        others = (getattr(self, name) for name in _path_settings() if name != "inputs")
        return [*self.inputs, *filter(None, others)]

    def fingerprinted_files(self) -> list[str]:
        """The files beside the inputs whose content decides the results."""
        names = (name for name, files in _path_settings().items() if files.fingerprinted)
        return [path for name in names if (path := getattr(self, name))]

    def absolute(self) -> Self:
        """The same settings, for a process that starts in another folder."""
        return self.model_copy(update=from_folder(Path.cwd(), self.model_dump(exclude_none=True)))


def from_folder(folder: Path, values: Mapping[str, Any]) -> dict[str, Any]:
    """The paths among some settings, with the relative ones starting at a folder."""

    def placed(value: Any) -> Any:
        if isinstance(value, list):
            return [placed(item) for item in value]
        local = isinstance(value, str) and value and "://" not in value
        return str(folder / Path(value).expanduser()) if local else value

    return {key: placed(values[key]) for key in _path_settings() if key in values}


def _path_settings() -> dict[str, NamesFiles]:
    fields = RunSettings.model_fields.items()
    return {name: files for name, field in fields if (files := mark(field, NamesFiles))}
