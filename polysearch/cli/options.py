"""The options that commands share. None, False and () mean that an option was not given."""

from dataclasses import dataclass, fields
from typing import Annotated, Any

from polysearch.cli.grouping import Many, flag, option, switch
from polysearch.model.errors import InputError

Text = str | None
POLYMER, EXCURSION, SEARCH = "Polymer", "Excursions", "Search"
NUMERICS, RUNNING, OUTPUT = "Numerics", "Running", "Output"


@dataclass(frozen=True)
class ReadingOptions:
    """How a conformation is read."""

    frame: Annotated[
        Text, option("N", "Frame, from 0. A search can average over several: 0,4,8 or 0:8 or 0:8:4 or all.", POLYMER)
    ] = None
    chain: Annotated[Text, option("NAME", "Which chain of a file that holds several.", POLYMER)] = None
    topology: Annotated[Text, option("FILE", "The topology of an oxDNA configuration.", POLYMER)] = None
    closed: Annotated[bool, switch("--closed", "Make it a ring, whatever the file says.", POLYMER)] = False
    open: Annotated[bool, switch("--open", "Make it an open chain, whatever the file says.", POLYMER)] = False

    @property
    def closure(self) -> bool | None:
        if self.closed and self.open:
            raise InputError("--closed and --open contradict each other. Give one of them.")
        return self.closed if self.closed or self.open else None


@dataclass(frozen=True)
class TableOptions(ReadingOptions):
    """All that determines a table."""

    knot: Annotated[
        Many,
        option("NAME", "Built-in shape: loop, trefoil (default), figure-eight, rod, torus-P-Q, plectoneme-N.", POLYMER),
    ] = ()
    polymer: Annotated[
        Many, option("FILE", "A conformation: xyz, columns, npy, PDB, mmCIF, LAMMPS, oxDNA or VECT.", POLYMER)
    ] = ()
    length: Annotated[Text, option("LENGTH", "Contour length, such as 2.7kb. Built in: 1000 nm.", POLYMER)] = None
    unit: Annotated[Text, option("LENGTH", "The size of one unit of the file, in place of --length.", POLYMER)] = None
    sites: Annotated[Text, option("N", "Landing sites. Default: 100, or more on a long chain.", POLYMER)] = None
    spacing: Annotated[Text, option("KIND", "Of the sites on a built-in shape: parameter or arclength.", POLYMER)] = (
        None
    )
    roadblock: Annotated[Many, option("FROM:TO", "A covered stretch, or a BED file. May be repeated.", POLYMER)] = ()
    region: Annotated[
        Text, option("CHROM:FROM-TO", "The stretch of a sequence, track or BED file that the chain is.", POLYMER)
    ] = None

    box: Annotated[Text, option("LENGTH", "Side of the box. Default: 500 nm, or 1.5 times the chain.", EXCURSION)] = (
        None
    )
    cells: Annotated[Text, option("N", "Cells along one side of the box. Default: 40.", EXCURSION)] = None
    d3: Annotated[Text, option("D", "Diffusion in 3D, with its unit. Default: 2.183823um^2/s.", EXCURSION)] = None
    sink: Annotated[Text, option("D", "Line sink, with its unit. Built-in shapes: 5e6nm^2/s.", EXCURSION)] = None
    capture_radius: Annotated[
        Text, option("LENGTH", "The chain absorbs as a cylinder of this radius. Files: 1 nm.", EXCURSION)
    ] = None
    activation_rate: Annotated[
        Text, option("RATE", "At which a protein that left can bind again. Default: 517.28/s.", EXCURSION)
    ] = None


@dataclass(frozen=True)
class ChainOptions(TableOptions):
    """Also where a table comes from, and what lies on the chain."""

    table: Annotated[Text, option("FILE", "A saved table, in place of polymer and excursion options.", EXCURSION)] = (
        None
    )
    well_mixed: Annotated[
        Text, option("MEAN_TIME", "No geometry: uniform landings after an exponential time.", EXCURSION)
    ] = None

    potential: Annotated[Text, option("EXPR", "Energy (kT) in x (nm) and s (x/L): 1.5*cos(6*pi*s).", SEARCH)] = None
    constant: Annotated[Many, option("NAME=VALUE", "The value of a name in --potential. May be repeated.", SEARCH)] = ()
    landscape: Annotated[Text, option("FILE", "Energies from two columns, bedGraph or wig.", SEARCH)] = None
    sequence: Annotated[Text, option("FILE", "The chain's bases, in FASTA or GenBank.", SEARCH)] = None
    motif: Annotated[Text, option("FILE[:NAME]", "JASPAR, MEME or TRANSFAC: a landscape from --sequence.", SEARCH)] = (
        None
    )
    energy_scale: Annotated[Text, option("KT", "Multiplies the landscape or the motif's energies.", SEARCH)] = None
    target: Annotated[
        Many, option("X", "Positions, or bases to find in --sequence. Default: two proteins seek each other.", SEARCH)
    ] = ()
    radius: Annotated[Text, option("LENGTH", "Reaction distance along the chain. Default: 20 nm.", SEARCH)] = None


@dataclass(frozen=True)
class SearchOptions(ChainOptions):
    """Also the proteins."""

    off_rate: Annotated[Many, option("RATE", "At which a bound protein leaves. Default: 20/s.", SEARCH)] = ()
    off_rate_law: Annotated[Text, option("LAW", "constant (default), or exp: times exp(V).", SEARCH)] = None
    d1: Annotated[Text, option("D", "Sliding diffusion, with its unit. Default: 0.01um^2/s.", SEARCH)] = None
    proteins: Annotated[Text, option("N", "Independent searchers for a target. Default: 1.", SEARCH)] = None
    recognition_rate: Annotated[
        Text, option("RATE", "Of reacting while within a target's radius. Default: at once.", SEARCH)
    ] = None
    start: Annotated[Text, option("HOW", "bound (default), or free in the box.", SEARCH)] = None


@dataclass(frozen=True)
class MeshOptions:
    rates: Annotated[Text, option("KIND", "Hop rates: integrated (default), or wpe as in the paper.", NUMERICS)] = None
    mesh_single: Annotated[Text, option("LENGTH", "The widest hop. Default: chosen for you.", NUMERICS)] = None
    mesh_pair: Annotated[Text, option("LENGTH", "The hop of a pair near contact.", NUMERICS)] = None
    pair_threshold: Annotated[Text, option("LENGTH", "Closer molecules share a domain.", NUMERICS)] = None


@dataclass(frozen=True)
class RunningOptions:
    """Named as the keywords of `simulate`."""

    method: Annotated[Text, option("NAME", "fpkmc (default), lattice or deterministic.", NUMERICS)] = None
    check_mesh: Annotated[bool, switch("--check-mesh", "Run again at half the mesh, and compare.", NUMERICS)] = False
    runs: Annotated[Text, option("N", "Such as 1e6. Default: 1e5 searches, or 1e4 runs of a model.", RUNNING)] = None
    precision: Annotated[Text, option("PERCENT", "Run until the 99% interval is this narrow: 0.5%.", RUNNING)] = None
    max_time: Annotated[Text, option("TIME", "Cut a run at this simulated time, and count it.", RUNNING)] = None
    seed: Annotated[Text, option("N", "Default: a new one, which is reported.", RUNNING)] = None
    workers: Annotated[Text, option("N", "Threads. Default: all cores.", RUNNING)] = None
    scheduler: Annotated[Text, option("ADDRESS", "Run on this Dask cluster.", RUNNING)] = None
    resume: Annotated[bool, switch("--resume", "Go on from what --out holds, or add to it.", RUNNING)] = False
    keep_runs: Annotated[bool, switch("--keep-runs", "Keep every run in --out.", RUNNING)] = False
    trace: Annotated[bool, switch("--trace", "Keep one run's domains, for a kymograph.", RUNNING)] = False


Force = Annotated[bool, switch("--force", "Overwrite files that exist.", OUTPUT)]
Json = Annotated[bool, switch("--json", "Print JSON, in nm and s.", OUTPUT)]
Quiet = Annotated[bool, switch("--quiet", "No notes and no progress.", OUTPUT)]
Site = Annotated[Text, option("N", "The site of a table that the protein leaves. Default: the middle.", OUTPUT)]


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[Text, option("FILE", "Save as HDF5, or as CSV if the name ends in .csv.", OUTPUT)] = None
    csv: Annotated[Text, option("FILE", "Also save as CSV.", OUTPUT)] = None
    plot: Annotated[Text, option("FILE", "Draw it, as PNG, PDF or SVG.", OUTPUT)] = None
    force: Force = False
    json: Json = False
    quiet: Quiet = False


def names_of(group: Any) -> list[str]:
    return [field.name for field in fields(group)]


def given(options: Any, *names: str) -> dict[str, Any]:
    """Those of the named options that were given. With no names, all that were."""
    values = {name: getattr(options, name) for name in names or names_of(options)}
    return {name: value for name, value in values.items() if value is not False and value not in (None, ())}


def refuse(options: Any, names: list[str], reason: str) -> None:
    """Refuses options that would have no effect. The reason follows 'has no effect'."""
    for name in given(options, *names):
        raise InputError(f"{flag(name)} has no effect {reason}. Leave it out.")
