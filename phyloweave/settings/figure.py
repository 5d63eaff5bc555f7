"""The settings of `draw`, for the command and the Python API."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phyloweave.core.options import Analysis
from phyloweave.settings.fields import Auto, InputFile, Panel, Shown, TaxonList
from phyloweave.settings.model import Settings

_Branches = Literal[
    "auto",
    "none",
    "verdicts",
    "numbers",
    "pies",
    "bootstrap",
    "transfer",
    "concordance",
    "site-concordance",
    "posterior",
    "decisive-genes",
    "duplications",
    "branch-numbers",
]


class FigureSettings(Settings):
    """From finished results to a figure."""

    panel = Panel.FIGURE

    out: Annotated[str | None, Shown("FILE")] = Field(None, min_length=1)
    """File for the figure. Its ending decides the format: .svg, .pdf or .png."""
    tree: Literal["species", "dated"] | Analysis = "species"
    """Which of the run's trees to draw. By default it is that of species.nwk."""
    against: Annotated[str | None, Shown("NAME|FILE")] = Field(None, min_length=1)
    """A second tree, to face the first, with the branches on which they differ marked: another of
    the run's, any tree's file, or a folder of results or of their history."""
    outgroup: TaxonList = Field([])
    """Taxa to root the figure on, under their names in the results. Separate them by commas, or
    repeat the option."""
    root: Annotated[
        Annotated[int, Field(ge=1)] | Literal["midpoint"] | None, Shown("N|midpoint")
    ] = None
    """Root the figure on the branch that has this number in the tables, or in the tree's middle."""
    clade: TaxonList = Field([])
    """Draw only the smallest clade that has these taxa, under the figure's root."""
    branches: _Branches = "auto"
    """What the branches show. By default it is a mark for the verdict. numbers is the bootstrap
    and the gene concordance, and pies are the shares of the genes' quartets."""
    lengths: Auto | Literal["full", "none"] = "auto"
    """By default, a few very long branches are shortened if they would squeeze the rest, and two
    trees have their tips lined up. full draws every length, and none always lines up the tips."""
    gene_flow: bool = False
    """Draw each event of gene flow as an arrow."""
    names: InputFile = None
    """Table of taxa and the names to show for them. Further columns may give a group and its
    colour."""
    groups: InputFile = None
    """Table of taxa, in which * matches anything, and their groups, to be drawn in colour. A third
    column may give the colour, as in #0072b2 or darkred. Colours alone will do, or iTOL's file."""
    collapse: Annotated[TaxonList, Shown("GROUP,GROUP|all|none")] = Field([])
    """Groups to draw as triangles. Without any, a tree of over 400 taxa is collapsed to fit a page;
    none shows every taxon."""
    spaces: bool = False
    """Write the underscores in names as spaces."""
    italics: Auto | Literal["all", "none"] = "auto"
    """By default, words that look like a genus and its species are italic, as in Acer rubrum."""
    width: Annotated[float, Shown("MM")] = Field(180.0, ge=40, le=5000)
    """Width of the figure in millimetres. A journal's column is about 85."""

    @model_validator(mode="after")
    def _one_root(self) -> Self:
        if self.outgroup and self.root:
            raise ValueError("--outgroup and --root each say where the root is, so give only one")
        return self
