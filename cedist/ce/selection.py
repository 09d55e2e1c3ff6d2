"""Decide which of the files found are ingested, and as what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cedist.ce.names import FileName, file_name_of, read_file_name
from cedist.engine.graph import map_blocks
from cedist.errors import CedistError, listing, warn
from cedist.formats import Found, SourceFile
from cedist.store.survey import UNITS, Source


@dataclass(frozen=True)
class Chosen:
    file: SourceFile
    name: FileName | None
    checksum: str

    @property
    def table(self) -> str:
        return self.name.table if self.name else UNITS


def choose_files(found: Found, stored: Sequence[Source]) -> tuple[list[Chosen], list[str]]:
    """The files to read, and the labels of those that are skipped as unrelated."""
    named = [(file, read_file_name(file.stem)) for file in found.files]
    is_ce = any(name for _, name in named) or any(source.survey for source in stored)
    wanted = [(file, name) for file, name in named if name or not is_ce]
    others = [file for file, name in named if is_ce and not name]
    if unplaced := [f.label for f in others if f.named or re.match("fml[id]", f.stem)]:
        raise CedistError(
            f"{listing(unplaced)} cannot be placed among BLS's quarterly files. Give it BLS's name "
            "for its quarter, such as fmli191x.csv, or ingest it into a store of its own."
        )
    if is_ce and any(source.survey is None for source in stored):
        raise CedistError("This store was not made from BLS's quarterly files: make a new one.")
    skipped = [*found.skipped, *(file.label for file in others)]
    if not wanted:
        raise CedistError(
            "No survey files were found" + (f", only {listing(skipped)}." if skipped else ".")
        )
    checksums = map_blocks(
        SourceFile.checksum, [file for file, _ in wanted], label="Checking files"
    )
    chosen = [Chosen(*pair, checksum) for pair, checksum in zip(wanted, checksums, strict=True)]
    chosen = _without_repeats(chosen, stored)
    _require_units(chosen, stored)
    return chosen, skipped


def _without_repeats(chosen: list[Chosen], stored: Sequence[Source]) -> list[Chosen]:
    seen = {file_name_of(one) or one.checksum: (one.label, one.checksum) for one in stored}
    kept, repeats = [], []
    for one in chosen:
        key = one.name or one.checksum
        if key not in seen:
            seen[key] = (one.file.label, one.checksum)
            kept.append(one)
        elif seen[key][1] == one.checksum:
            repeats.append(one.file.label)
        else:
            raise CedistError(
                f"{seen[key][0]} and {one.file.label} are two different files for one quarter "
                f"({key}). Leave one of them out."
            )
    if repeats:
        warn(f"Skipped as identical to a file already taken: {listing(repeats)}.")
    return kept


def _require_units(chosen: list[Chosen], stored: Sequence[Source]) -> None:
    present = {one.name for one in chosen} | {file_name_of(source) for source in stored}
    for one in chosen:
        if one.name and one.name.of_table(UNITS) not in present:
            raise CedistError(
                f"{one.file.label} holds {one.table} without their units. Add the family file "
                f"{one.name.of_table(UNITS)}."
            )
