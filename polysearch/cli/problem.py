"""From options to the polymers, tables and searches that they describe. Tables stay unsolved until asked for."""

import math
import os
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import polysearch as ps
from polysearch.cli import console, values
from polysearch.cli.options import ChainOptions, ReadingOptions, SearchOptions, TableOptions, given, names_of, refuse
from polysearch.files.regions import parse_region
from polysearch.files.sequences import is_site, read_sequence
from polysearch.model import limits
from polysearch.model.errors import InputError
from polysearch.model.expression import Expression
from polysearch.model.frames import Frames
from polysearch.model.polymer import Polymer, Stretch
from polysearch.model.profiles import Landscape
from polysearch.model.search import Search
from polysearch.model.table import Table
from polysearch.model.units import BASE_PAIR, LENGTH, Quantity, is_quantity, quantity
from polysearch.studies.pending import PendingTable, pending_table
from polysearch.studies.tabulate import TablePlan, plan_table

EXCURSION = ["box", "cells", "d3", "sink", "capture_radius", "activation_rate"]
_RESULT_KEYS = {"shape", "method", "runs", "precision", "max_time", "seed", "rates", *values.DIMENSIONS}


def read_conformation(path: str, options: ReadingOptions) -> Any:
    from polysearch.files.conformations import read_conformation

    return read_conformation(path, closed=options.closure, chain=options.chain, topology=options.topology)


def solved_table(table: Table) -> Table:
    if not isinstance(table, PendingTable):
        return table
    options = {name: table.parameters[name] for name in EXCURSION}
    return console.wait_for(
        "Solving the table", lambda progress: ps.tabulate(table.polymer, **options, progress=progress)
    )


def _physical(options: ChainOptions, names: list[str]) -> dict[str, Any]:
    """The options that were given, as the library takes them. Only here must a diffusivity have its unit."""
    found = given(options, *names)
    return found | {name: values.number(name, found[name]) for name in found.keys() & {"d1", "d3", "sink"}}


def _is_bed(roadblock: str) -> bool:
    if all(values.pair(entry) for entry in roadblock.split(",")):
        return False
    if not os.path.exists(os.path.expanduser(roadblock)):
        raise InputError(f"--roadblock takes FROM:TO, such as 100:150, or a BED file. There is no file {roadblock!r}.")
    return True


def _sites_sought(options: ChainOptions) -> list[str]:
    sought = [entry for entry in values.listed("--target", options.target) if not is_quantity(entry)]
    for entry in sought:
        if not is_site(entry):
            raise InputError(f"--target takes a position, such as 500 or 1.2kb, or a sequence of bases, not {entry!r}.")
    return sought


def _check_together(options: ChainOptions) -> None:
    """Refuses the options that contradict each other, or that nothing would read."""
    if options.table is not None:
        if options.well_mixed is not None:
            raise InputError("--table and --well-mixed each say how proteins land. Give one of them.")
        fixed = [name for name in names_of(TableOptions) if name != "region"]
        refuse(options, fixed, "beside --table, which fixes the polymer and its excursions")
    if options.well_mixed is not None:
        refuse(options, EXCURSION, "beside --well-mixed, which has no box")
    for first, second, what in (
        ("knot", "polymer", "shape"),
        ("length", "unit", "scale"),
        ("sink", "capture-radius", "sink"),
        ("landscape", "motif", "landscape"),
    ):
        if len(given(options, first, second.replace("-", "_"))) == 2:
            raise InputError(f"--{first} and --{second} each set the {what}. Give one of them.")
    if not options.polymer:
        refuse(options, ["frame", "chain", "topology", "unit"], "without --polymer FILE")
    elif options.spacing != "arclength":
        refuse(options, ["spacing"], "on a shape from a file, whose sites always follow its arc length")
    if options.landscape is None and options.motif is None:
        refuse(options, ["energy_scale"], "without --landscape or --motif")
    if options.sequence is None:
        if options.motif is not None or _sites_sought(options):
            user = "--motif" if options.motif is not None else "A --target of bases"
            raise InputError(f"{user} needs the chain's own bases. Give --sequence FILE.")
        if options.landscape is None and not any(map(_is_bed, options.roadblock)):
            refuse(options, ["region"], "without --sequence, --landscape or a BED file of roadblocks")
    elif options.motif is None and not _sites_sought(options) and given(options, "length", "unit", "table"):
        console.note("Without --motif or a --target of bases, --sequence only checks the chain's length.")


def _built_in(options: ChainOptions, length: float | None) -> Polymer:
    straight = "rod" if options.open else "loop"
    name = values.only("knot", values.listed("--knot", options.knot))
    sized: dict[str, Any] = {} if length is None else {"length": length}
    polymer = Polymer.knot(
        name or ("trefoil" if options.well_mixed is None else straight), **sized, **given(options, "sites", "spacing")
    )
    if options.closure in (None, polymer.closed):
        return polymer
    if options.closed:
        raise InputError(
            f"The {polymer.name} is an open chain, and --closed cannot bend it. Choose a ring, such as loop."
        )
    console.note(f"The {polymer.name} is cut open at position 0.")
    return replace(polymer, points=np.vstack([polymer.points, polymer.points[:1]]), closed=False)


def _constants(options: ChainOptions) -> dict[str, float]:
    used = Expression(options.potential, "potential").names if options.potential is not None else set()
    for name in sorted(used & {*names_of(SearchOptions), *_RESULT_KEYS}):
        fix = "The chain's length is L." if name == "length" else "Give it another name."
        raise InputError(f"The potential uses '{name}', which is the name of an option. {fix}")
    constants: dict[str, float] = {}
    for text in options.constant:
        name, value = values.assignment("--constant", text, "NAME=VALUE")
        if name not in used or name in constants:
            fault = "is given twice" if name in constants else "is not used in --potential"
            raise InputError(f"The constant '{name}' {fault}. Check its name, or leave it out.")
        constants[name] = values.number(name, value)
    return constants


class Builder:
    """Reads each file, and plans each table, once for all the points of a command."""

    def __init__(self) -> None:
        self._tables: dict[tuple[Any, ...], dict[int | None, Table]] = {}
        self._conformation = cache(read_conformation)
        self._sequence = cache(read_sequence)
        self._read = cache(lambda reader, *arguments, **keywords: getattr(ps, reader)(*arguments, **keywords))

    def _length(self, options: ChainOptions) -> float | None:
        """The contour length, if an option gives it, or a sequence or region plainly does."""
        if options.length is not None:
            return quantity("--length", options.length, LENGTH)
        if options.unit is not None:
            return None
        length, source = None, "region"
        if options.sequence is not None:
            length, source = self._sequence(options.sequence, region=options.region).length, "sequence"
        elif options.region is not None:
            length = parse_region(options.region).length
        if length is not None:
            console.note(
                f"The chain takes its length from the {source}: {length / BASE_PAIR:.0f} bp, or {length:g} nm."
            )
        return length

    def _roadblocks(self, options: ChainOptions, length: float) -> tuple[Stretch, ...]:
        stretches: list[Any] = []
        for text in options.roadblock:
            if _is_bed(text):
                stretches += self._read("read_roadblocks", text, region=options.region, length=length)
            else:
                stretches += map(values.pair, text.split(","))
        return tuple(stretches)

    def _from_file(self, path: str, options: ChainOptions, length: float | None) -> dict[int | None, Polymer]:
        reading = ReadingOptions(**given(options, "chain", "topology", "closed", "open"))
        conformation = self._conformation(path, reading)
        if length is None and options.unit is None:
            raise InputError(f"{path} has no scale. Give its --length, such as 2.7kb, or its --unit, such as 1nm.")
        for text in conformation.notes:
            console.note(text)
        closure = "a ring" if conformation.closed else "an open chain"
        console.note(f"{path} is {closure}, since {conformation.closure_reason}.")
        frames: list[Any] = [None]
        if options.frame is not None:
            frames = values.frame_numbers(options.frame, len(conformation.frames))
            limits.at_most("frames", len(frames), limits.SWEEP_POINTS)
        scale = {"length": length, "unit": options.unit, "sites": options.sites}
        return {frame: conformation.polymer(frame, **scale) for frame in frames}

    def _polymers(self, options: ChainOptions) -> dict[int | None, Polymer]:
        length = self._length(options)
        path = values.only("polymer", options.polymer)
        bare = {None: _built_in(options, length)} if path is None else self._from_file(path, options, length)
        return {frame: replace(one, roadblocks=self._roadblocks(options, one.length)) for frame, one in bare.items()}

    def _new_tables(self, options: ChainOptions, shape_only: bool) -> dict[int | None, Table]:
        if options.table is not None:
            from polysearch.files.table_file import read_table

            return {None: read_table(options.table)}
        polymers = self._polymers(options)
        if options.well_mixed is not None and given(options, "knot", "polymer", "sites", "spacing"):
            console.note("With --well-mixed the shape and its sites play no part: only the length and the closure do.")
        if options.well_mixed is not None or shape_only:
            time = 1.0 if options.well_mixed is None else options.well_mixed
            return {frame: Table.well_mixed(time, polymer) for frame, polymer in polymers.items()}
        physical = _physical(options, EXCURSION)
        plans: dict[int | None, TablePlan] = {frame: plan_table(one, **physical) for frame, one in polymers.items()}
        if len(boxes := {plan.parameters["box"] for plan in plans.values()}) > 1:
            # Frames are averaged at one concentration.
            plans = {frame: plan_table(one, **physical, box=max(boxes)) for frame, one in polymers.items()}
        for plan in plans.values():
            for text in plan.notes:
                console.note(text)
        return {frame: pending_table(plan) for frame, plan in plans.items()}

    def tables(self, options: ChainOptions, shape_only: bool = False) -> dict[int | None, Table]:
        """A table for each frame, not solved yet. With `shape_only`, one that merely carries the polymer will do."""
        _check_together(options)
        key = tuple(getattr(options, name) for name in (*names_of(TableOptions), "table", "well_mixed", "sequence"))
        if key not in self._tables:
            self._tables[key] = self._new_tables(options, shape_only)
        return self._tables[key]

    def _check_sequence(self, path: str, options: ChainOptions, polymer: Polymer) -> None:
        length = self._sequence(path, region=options.region, length=polymer.length).length
        if not math.isclose(length, polymer.length, rel_tol=1e-6):
            bases = round(length / BASE_PAIR)
            fix = "Make the table with" if options.table else "Leave out the chain's scale, or give"
            raise InputError(
                f"The sequence in {path} has {bases} bp ({length:.7g} nm), and the chain is "
                f"{polymer.length / BASE_PAIR:.7g} bp ({polymer.length:.7g} nm) long. {fix} --length {bases}bp."
            )

    def _targets(self, options: ChainOptions, polymer: Polymer) -> list[Quantity]:
        targets: list[Quantity] = []
        for entry in values.listed("--target", options.target):
            if is_quantity(entry):
                targets.append(entry)
                continue
            where = {"closed": polymer.closed, "region": options.region, "length": polymer.length}
            found = self._read("find_sequence", options.sequence, entry, **where)
            places = ", ".join(f"{place:g}" for place in found[:8]) + (", ..." if len(found) > 8 else "")
            console.note(f"{entry} occurs {'once' if len(found) == 1 else f'{len(found)} times'}, at {places} nm.")
            targets += found
        return targets

    def _landscape(self, options: ChainOptions, polymer: Polymer, scale: float) -> Landscape | None:
        common = {"energy_scale": scale, "region": options.region, "length": polymer.length}
        if options.motif is not None:
            read = self._read("motif_landscape", options.sequence, options.motif, closed=polymer.closed, **common)
            return read._from(f"{os.path.basename(options.motif)} on {os.path.basename(options.sequence or '')}")
        if options.landscape is not None:
            return self._read("read_landscape", options.landscape, **common)._from(os.path.basename(options.landscape))
        return None

    def _search(self, options: SearchOptions, table: Table, frame: int | None) -> Search:
        if options.sequence is not None:
            self._check_sequence(options.sequence, options, table.polymer)
        scale = 1.0 if options.energy_scale is None else values.number("energy_scale", options.energy_scale)
        landscape = self._landscape(options, table.polymer, scale)
        # A search lists its constants among its parameters, so these reach every result and file.
        noted = ({} if landscape is None else {"energy_scale": scale}) | ({} if frame is None else {"frame": frame})
        own = _physical(options, ["d1", "radius", "potential", "proteins", "recognition_rate", "start", "off_rate_law"])
        if options.off_rate:
            own["off_rate"] = values.only("off_rate", values.listed("--off-rate", options.off_rate))
        targets = self._targets(options, table.polymer)
        return Search(table, landscape=landscape, constants=_constants(options) | noted, target=targets, **own)

    def problem(self, options: SearchOptions) -> Search | Frames:
        searches = {frame: self._search(options, table, frame) for frame, table in self.tables(options).items()}
        if len(searches) == 1:
            return next(iter(searches.values()))
        return Frames(searches.values(), [frame or 0 for frame in searches])

    def one_table(self, options: ChainOptions, command: str, shape_only: bool = False) -> tuple[int | None, Table]:
        first, *others = self.tables(options, shape_only).items()
        if others:
            raise InputError(f"`{command}` takes one frame, not {len(others) + 1}. `search` and `sweep` take several.")
        return first

    def one_search(self, options: SearchOptions, command: str, shape_only: bool = False) -> Search:
        frame, table = self.one_table(options, command, shape_only)
        return self._search(options, table, frame)
