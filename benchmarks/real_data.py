"""The distance tree of public data sets: time, memory, and distance to the published tree.

    python benchmarks/real_data.py DATA

DATA has a folder for each set, with its genes in one `.gz` file and a `reference.nwk`.
"""

import sys
import tempfile
from pathlib import Path

import phyloweave
from costs import Cost, of_process

PARTITIONS = {
    "turtle-concat": "turtle_nt.nex",
    "suwallia-concat": "mafft-nexus-edge_internal-trimmed-gblocks-clean-50p.charsets",
}


def command(*arguments: object) -> Cost:
    return of_process(
        sys.executable, "-m", "phyloweave", "run", *arguments, "--analysis", "distance"
    )


if __name__ == "__main__":
    print("| Set | Genes | Taxa | RF | As a flow | `--direct` |\n|---|---|---|---|---|---|")
    for reference in sorted(Path(sys.argv[1]).glob("*/reference.nwk")):
        (genes,), name = reference.parent.glob("*.gz"), reference.parent.name
        options = ["--partitions", PARTITIONS[name]] if name in PARTITIONS else []
        with tempfile.TemporaryDirectory() as out:
            costs = [
                "{:.0f} s, {:.0f} MB".format(*command(genes, *options, "--out", f"{out}/{i}", *way))
                for i, way in enumerate([[], ["--direct"]])
            ]
            store = phyloweave.open_store(f"{out}/0")
            rf, record = phyloweave.compare(store.tree, reference)["rf"], store.record
        print(f"| `{name}` | {record['genes_used']:,} | {record['taxa']} | {rf:.2f} |", end=" ")
        print(" | ".join(costs), "|")
        if "internode" in record["chosen"]["models"]:
            tree = phyloweave.build_tree(phyloweave.combine(genes, tree_distance="patristic"))
            print(
                f"| the same, patristic | | | {phyloweave.compare(tree, reference)['rf']:.2f} | | |"
            )
