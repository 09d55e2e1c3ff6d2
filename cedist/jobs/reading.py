"""Read a job file, and find every mistake that can be found before any work is done."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from cedist.errors import CedistError, listing, suggestion
from cedist.formats import read_text
from cedist.jobs import estimating, grids, making
from cedist.jobs.keys import Role, resolve
from cedist.jobs.places import exists, holds
from cedist.jobs.steps import Step
from cedist.store.folder import Folder, PathLike

FORMAT_VERSION = 1
COMMANDS: dict[str, type[Step]] = {
    "ingest": making.Ingest,
    "impute": making.Impute,
    "export": making.Export,
    "mean": estimating.OfVariables,
    "total": estimating.OfVariables,
    "ratio": estimating.Ratio,
    "proportion": estimating.OfVariables,
    "quantile": estimating.Quantile,
    "lorenz": estimating.Lorenz,
    "gini": estimating.Gini,
    "regress": estimating.Regress,
    "table": estimating.Table,
    "cells": making.Cells,
    "simulate": grids.Simulate,
}
_ADVICE = {
    "scheduler": " Where a job runs is not part of it: give --scheduler to cedist run.",
    "workers": " Where a job runs is not part of it: give --workers to cedist run.",
    "append": " List all the sources instead. The store is made again when they change.",
}


@dataclass(frozen=True)
class Job:
    name: str
    folder: Folder
    steps: dict[str, Step]

    @property
    def run_folder(self) -> Folder:
        """Holds the record, the lock and temporary stores."""
        return self.folder / f"{self.name.removesuffix('.toml')}.run"


def read_job(path: PathLike, folder: PathLike | None = None) -> Job:
    file = Folder.at(path)
    here = Folder.at(".")
    start = (file.url.rpartition("/")[0] or "/") if folder is None else Folder.at(folder).url
    base = Folder(resolve(start, here))
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise CedistError(f"{file.name} is not valid TOML: {error}.") from None
    tables = document.get("steps")
    faults, steps = list(_faults_of_top(document)), {}
    for name, table in tables.items() if isinstance(tables, dict) else ():
        try:
            steps[name] = _kind_of(name, table).model_validate(table, context=base)
        except ValidationError as error:
            faults += _described(name, table["command"], error)
        except CedistError as error:
            faults.append(str(error))
    job = Job(file.name, base, steps)
    # With a step left out, its outputs would be reported as missing inputs.
    refuse(job, faults or [*_faults_of_outputs(job), *_faults_of_inputs(job)])
    return job


def refuse(job: Job, faults: list[str]) -> None:
    if faults:
        raise CedistError("\n  ".join([f"{job.name} cannot run:", *faults]))


def _faults_of_top(document: Mapping[str, Any]) -> Iterator[str]:
    version = document.get("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        yield f"format_version: Write {FORMAT_VERSION}, or leave it out."
    elif version > FORMAT_VERSION:
        raise CedistError(
            f"The job file has format_version {version}, and this cedist reads up to version "
            f"{FORMAT_VERSION}. Upgrade cedist to a newer release."
        )
    for key in document:
        if key not in ("format_version", "steps"):
            yield f"{key}: Unknown key.{_ADVICE.get(key, ' Write each step as [steps.NAME].')}"
    if not (document.get("steps") and isinstance(document["steps"], dict)):
        yield "steps: A job needs one step or more, each a table [steps.NAME]."


def _kind_of(name: str, table: object) -> type[Step]:
    if not isinstance(table, dict):
        raise CedistError(f"steps.{name}: A step is a table. Write its keys under [steps.NAME].")
    command = table.get("command")
    if not isinstance(command, str) or command not in COMMANDS:
        raise CedistError(f"steps.{name}.command: Give one of {listing(COMMANDS, most=30)}.")
    return COMMANDS[command]


def _described(name: str, command: str, error: ValidationError) -> list[str]:
    """One line for each key at fault."""
    lines: dict[str, str] = {}
    for fault in error.errors():
        key = str(fault["loc"][0]) if fault["loc"] else ""
        if fault["type"] == "missing":
            text = f"{command} needs this key."
        elif fault["type"] == "extra_forbidden":
            near = suggestion(key, COMMANDS[command].model_fields)
            text = f"{command} has no such key.{_ADVICE.get(key, near)}"
        elif fault["type"] == "value_error":
            text = _as_keys(str(fault["ctx"]["error"]))
        else:
            text = f"{fault['msg'].replace('Input', 'It', 1).replace('dictionary', 'table')}."
        lines.setdefault(key, f"{'.'.join(filter(None, ['steps', name, key]))}: {text}")
    return list(lines.values())


def _as_keys(message: str) -> str:
    """Spell the command line's --base-year as the job file's base_year."""
    return re.sub(r"(?<![\w'-])--([a-z][a-z-]+)", lambda found: found[1].replace("-", "_"), message)


def _faults_of_outputs(job: Job) -> Iterator[str]:
    written = {job.run_folder.url: "the run record"}
    for name, step in job.steps.items():
        for key, path in step.paths(Role.FILE, Role.STORE):
            for other, owner in written.items():
                if holds(path, other) or holds(other, path):
                    yield f"steps.{name}.{key}: {path} overlaps {owner}. Choose another path."
            if os.path.isdir(path) and (key, path) in step.paths(Role.FILE):
                yield f"steps.{name}.{key}: {path} is a folder. Give the name of a file."
            written[path] = f"steps.{name}.{key}"


def _faults_of_inputs(job: Job) -> Iterator[str]:
    outputs = [
        (order, f"steps.{name}.{key}", path)
        for order, (name, step) in enumerate(job.steps.items())
        for key, path in step.paths(Role.FILE, Role.STORE)
    ]
    for order, (name, step) in enumerate(job.steps.items()):
        ready = set()  # the inputs that no step will change
        for key, path in step.paths(Role.INPUT):
            writers = [one for one in outputs if holds(path, one[2]) or holds(one[2], path)]
            if later := [writer for at, writer, _ in writers if at >= order]:
                yield (
                    f"steps.{name}.{key}: {path} would be changed by {later[0]}. Steps run in the "
                    "file's order, so write it in an earlier step, or write somewhere else."
                )
            elif not writers and not exists(path):
                yield f"steps.{name}.{key}: {path} does not exist, and no earlier step writes it."
            elif not writers:
                ready.add(key)
        try:
            step.check_inputs(ready)
        except CedistError as error:
            yield f"steps.{name}: {_as_keys(str(error))}"
