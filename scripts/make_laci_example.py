"""Writes examples/laci/: a random plasmid that holds one lac operator, a LacI motif, and three roadblocks."""

import textwrap
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).resolve().parent.parent / "examples" / "laci"
BASES = "ACGT"
LENGTH, OPERATOR_START = 2700, 1340  # in bp, from 0
OPERATORS = ("AATTGTGAGCGGATAACAATT", "AAATGTGAGCGAGTAACAACC", "GGCAGTGAGCGCAACGCAATT")  # E. coli's O1, O2 and O3
ROADBLOCKS = {"upstream": (400, 440), "beside_operator": (1370, 1400), "downstream": (2100, 2160)}


def sequence() -> str:
    bases = np.random.default_rng(1).choice(list(BASES), LENGTH)
    bases[OPERATOR_START : OPERATOR_START + len(OPERATORS[0])] = list(OPERATORS[0])
    return "\n".join([">plasmid random bases with lac O1", *textwrap.wrap("".join(bases), 70), ""])


def motif() -> str:
    """Counts of the operators on both strands, since LacI binds as a symmetric dimer."""
    sites = [*OPERATORS, *(site[::-1].translate(str.maketrans(BASES, BASES[::-1])) for site in OPERATORS)]
    columns = list(zip(*sites, strict=True))
    rows = [f"{base} [ {' '.join(str(column.count(base)) for column in columns)} ]" for base in BASES]
    return "\n".join([">lac_operators LacI", *rows, ""])


def roadblocks() -> str:
    return "".join(f"plasmid\t{start}\t{end}\t{name}\n" for name, (start, end) in ROADBLOCKS.items())


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, text in {"plasmid.fasta": sequence(), "laci.jaspar": motif(), "roadblocks.bed": roadblocks()}.items():
        (FOLDER / name).write_text(text)


if __name__ == "__main__":
    main()
