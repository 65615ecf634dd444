"""Checking a command's outputs before its work, and writing them after."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import polysearch as ps
from polysearch.cli import console, report
from polysearch.cli.grouping import flag
from polysearch.cli.options import MeshOptions, OutputOptions, RunningOptions, given
from polysearch.files.atomic import as_path, check_output
from polysearch.model.errors import InputError
from polysearch.model.mesh import Mesh
from polysearch.model.result import Optimum, Result
from polysearch.model.table import Table
from polysearch.studies.summary import to_json
from polysearch.views.destination import VIEW_SUFFIXES, check_destination
from polysearch.views.labels import caption, varied

Outcome = Result | Sequence[Result] | Table | Optimum
_OTHER_FORMATS = (".json", ".tsv", ".xls", ".xlsx", ".npy", ".npz")
_FILE_OPTIONS = ("polymer", "topology", "roadblock", "table", "landscape", "sequence", "motif")


def files_read(options: Any) -> list[str]:
    named = given(options)
    if "motif" in named:
        from polysearch.files.motifs import file_and_name

        named["motif"] = str(file_and_name(named["motif"])[0])
    found = [value for name, value in named.items() if name in _FILE_OPTIONS]
    return [path for value in found for path in (value if isinstance(value, tuple) else [value])]


def check_distinct(outputs: dict[str, str], inputs: Iterable[str]) -> None:
    """Not even --force lets one output overwrite another, or an input."""
    taken = {os.path.realpath(as_path(path)): "an input" for path in set(inputs)}
    for name, path in outputs.items():
        place = os.path.realpath(as_path(path))
        if place in taken:
            raise InputError(f"--{name} would overwrite {path}, which is {taken[place]}. Choose another name.")
        taken[place] = f"also --{name}"


def check(output: OutputOptions, inputs: Iterable[str], resume: bool = False) -> None:
    """A study that is resumed draws its plot and writes its CSV anew."""
    check_distinct(given(output, "out", "csv", "plot"), inputs)
    overwrite = output.force or resume
    if output.out is not None and as_path(output.out).suffix.lower() in VIEW_SUFFIXES:
        raise InputError(
            f"--out saves numbers, and {output.out} names a picture. Use --plot, or end it in .h5 or .csv."
        )
    if output.out is not None and as_path(output.out).suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"--out writes HDF5 or CSV, so end {output.out} in .h5 or .csv. For JSON, use --json > FILE.")
    if output.csv is not None and as_path(output.csv).suffix.lower() != ".csv":
        raise InputError(f"--csv needs a name that ends in .csv, not {output.csv}.")
    if output.out is not None and not resume:
        check_output(output.out, output.force)
    if output.csv is not None:
        check_output(output.csv, overwrite)
    if output.plot is not None:
        check_destination(output.plot, overwrite)


def mesh_of(options: MeshOptions, base: Mesh | None = None) -> Mesh | None:
    """The mesh that the options give, over a model's own."""
    chosen = {name.removeprefix("mesh_"): value for name, value in given(options).items()}
    return Mesh(**(vars(base) if base else {}) | chosen) if chosen else None


def study_keywords(running: RunningOptions, mesh: MeshOptions, output: OutputOptions) -> dict[str, Any]:
    """For `simulate` and `sweep`, which save to --out as they go."""
    in_hdf5 = output.out is not None and not output.out.lower().endswith(".csv")
    if running.keep_runs and not in_hdf5:
        raise InputError("--keep-runs needs an HDF5 file to keep them in. Give --out FILE.h5.")
    if running.trace and not in_hdf5 and output.plot is None:
        raise InputError("--trace needs somewhere to go. Give --plot FILE or --out FILE.h5.")
    unused = [*given(running, "runs", "precision", "seed"), *given(mesh)]
    if running.method == "deterministic" and unused:
        console.note(
            f"The deterministic method has no noise and its own mesh, so it ignores {', '.join(map(flag, unused))}."
        )
    return given(running) | given(output, "out", "force") | {"progress": console.reporter}


def _notes(thing: Outcome) -> list[str]:
    if isinstance(thing, Table):
        return []
    if isinstance(thing, Optimum):
        return [*thing.notes, *thing.result.notes]
    results = [thing] if isinstance(thing, Result) else thing
    names = varied([result.parameters for result in results])
    shared = set.intersection(*(set(result.notes) for result in results))
    notes = [
        text if text in shared else f"{caption(result.parameters, names)}: {text}"
        for result in results
        for text in result.notes
    ]
    return notes + ["This study is not finished. Repeat its command with --resume."] * any(
        not r.complete for r in results
    )


def present(thing: Outcome, as_json: bool) -> None:
    if as_json:
        console.show_json(to_json(thing))
    else:
        console.show(report.describe(thing))
    for text in _notes(thing):
        console.note(text)


def deliver(thing: Outcome, output: OutputOptions, *, saved: bool = False, resume: bool = False) -> None:
    """Prints first, so that a full disk cannot lose the numbers. `saved` says that --out is written already."""
    overwrite = output.force or resume
    try:
        present(thing, output.json)
    finally:
        for path in given(output, *(["csv"] if saved else ["out", "csv"])).values():
            ps.save(thing, path, force=overwrite)
        if output.plot is not None:
            ps.plot(thing, output.plot, force=overwrite)
    if written := given(output, "out", "csv", "plot"):
        console.note(f"Wrote {', '.join(written.values())}")
