"""Files to a store, in three graphs: read family files, read their records, write the chunks."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from cedist.arrays import Floats
from cedist.ce import names
from cedist.ce.options import DesignOptions, IngestKeywords
from cedist.ce.parts import assemble
from cedist.ce.pieces import ScratchPiece
from cedist.ce.selection import Chosen, choose_files
from cedist.ce.stacked import unstack
from cedist.ce.staging import Staged, stage_file
from cedist.ce.uniting import unite
from cedist.engine.graph import map_blocks
from cedist.engine.writing import write_survey
from cedist.errors import CedistError, listing, warn
from cedist.formats import ReadOptions, find_files, to_numpy
from cedist.store.folder import Folder
from cedist.store.survey import KIND, UNITS, SurveyStore
from cedist.store.transaction import transaction

_Ids = Callable[[], Floats]


def ingest_files(
    sources: Sequence[object],
    folder: Folder,
    keywords: IngestKeywords,
    *,
    overwrite: bool = False,
    append: bool = False,
) -> SurveyStore:
    if overwrite and append:
        raise CedistError("Give --append to add to a store or --overwrite to replace it, not both.")
    design = DesignOptions.of(keywords)
    found = find_files(sources)
    with transaction(folder, overwrite=overwrite or append) as writing:
        earlier = None
        if append and writing.previous is not None:
            if writing.previous.kind != KIND:
                raise CedistError(f"{folder} holds a stored {writing.previous.kind}, not a survey.")
            earlier = SurveyStore(writing.previous)
            design = _options_of(earlier, design)
        chosen, skipped = choose_files(found, earlier.layout.sources if earlier else ())
        if skipped:
            warn(f"Skipped as not survey files that cedist reads: {listing(skipped, most=40)}.")
        if earlier and not chosen:
            return earlier
        stage = partial(_stage, writing.scratch, design, _read_options(keywords, chosen))
        families = [(one, None) for one in chosen if one.table == UNITS]
        files = map_blocks(stage, families, label="Reading units")
        ids = _unit_ids(files, earlier)
        records = [
            (one, ids[one.name.of_table(UNITS)])
            for one in chosen
            if one.name and one.table != UNITS
        ]
        files += map_blocks(stage, records, label="Reading records")
        layout, parts = unite(files, earlier, design)
        return write_survey(writing, layout, partial(assemble, layout, parts))


def _stage(
    scratch: Folder, design: DesignOptions, reading: ReadOptions, task: tuple[Chosen, _Ids | None]
) -> Staged:
    chosen, unit_ids = task
    staged = stage_file(chosen, scratch, design, reading, unit_ids)
    return unstack(staged, design) if design.stacked and chosen.table == UNITS else staged


def _options_of(earlier: SurveyStore, given: DesignOptions) -> DesignOptions:
    if "ingest" not in earlier.layout.origin:
        raise CedistError(
            "This store was derived from another, so files cannot be added to it. Add them to "
            "the original, and derive it again."
        )
    stored = earlier.layout.origin["ingest"]
    if differing := [k for k, value in asdict(given).items() if value and value != stored[k]]:
        raise CedistError(
            f"--{differing[0]} differs from what the store was made with. Added files take the "
            "store's design, so leave it out."
        )
    return DesignOptions(**stored)


def _read_options(keywords: IngestKeywords, chosen: list[Chosen]) -> ReadOptions:
    text, blank = (
        [words] if isinstance(words, str) else list(words or ())
        for words in (keywords.get("text"), keywords.get("blank"))
    )
    known = names.TEXT_COLUMNS if any(one.name for one in chosen) else {"UCC"}
    return ReadOptions(
        text=frozenset({*known, *(name.strip().upper() for name in text)}),
        blank=frozenset(blank),
        decimal=keywords.get("decimal"),
        encoding=keywords.get("encoding"),
    )


def _unit_ids(
    families: list[Staged], earlier: SurveyStore | None
) -> dict[names.FileName | None, _Ids]:
    """For each family file, a function that reads its NEWIDs where they are needed."""
    ids: dict[names.FileName | None, _Ids] = {}
    if earlier:
        read = earlier.array(UNITS, "NEWID").read if earlier.layout.sources[0].survey else None
        units = [source for source in earlier.layout.sources if source.table == UNITS]
        ids = {names.file_name_of(one): partial(read, one.rows) for one in units if read}
    return ids | {file.chosen.name: partial(_staged_ids, file.pieces) for file in families}


def _staged_ids(pieces: list[ScratchPiece]) -> Floats:
    return np.concatenate([to_numpy(piece.read(["NEWID"])["NEWID"], "number") for piece in pieces])
