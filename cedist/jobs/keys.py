"""The kinds of value in a job file. A key that is a path says whether it is read or written."""

import enum
import os
import posixpath
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from cedist.ce.scope import parse_years
from cedist.errors import CedistError
from cedist.expressions.formula import parse_formula, parse_terms
from cedist.expressions.parse import parse
from cedist.report.endings import check_plot_path
from cedist.store.folder import Folder


class Role(enum.Enum):
    INPUT = enum.auto()
    FILE = enum.auto()
    STORE = enum.auto()


def resolve(path: str, base: Folder) -> str:
    """A whole address, spelled one way, so that equal places compare equal."""
    if not path.strip():
        raise CedistError("The path is empty.")
    is_whole = "://" in path or os.path.isabs(os.path.expanduser(path))
    place = Folder.at(path if is_whole else f"{base.url}/{path}")
    if place.is_local:
        return os.path.normpath(place.url)
    if str(place) != place.url:
        raise CedistError(
            f"Leave credentials and queries out of the address of {place}, since a job's paths "
            "are recorded. For S3, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
        )
    protocol, _, rest = place.url.rpartition("://")
    return f"{protocol}://{posixpath.normpath(rest)}"


def _resolved(path: str, info: ValidationInfo) -> str:
    assert isinstance(info.context, Folder)
    return resolve(path, info.context)


def _accepted_by(check: Callable[[Any], object]) -> AfterValidator:
    def checked(value: Any) -> Any:
        check(value)
        return value

    return AfterValidator(checked)


def _years_text(years: object) -> object:
    if isinstance(years, list):
        return ",".join(map(str, years))
    return str(years) if type(years) is int else years


def _check_variable_name(name: str) -> None:
    if not name.isidentifier():
        raise CedistError(f"{name!r} cannot name a variable: use letters, digits and _.")


ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
ANY_CASE = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
NOT_EMPTY = Field(min_length=1)

Place = Annotated[str, AfterValidator(_resolved)]
Plot = Annotated[Place, _accepted_by(check_plot_path)]
Words = Annotated[list[str], ONE_OR_MORE]
Expression = Annotated[str, _accepted_by(parse)]
Expressions = Annotated[list[Expression], ONE_OR_MORE]
Assignments = dict[Annotated[str, _accepted_by(_check_variable_name)], Expression]
Formula = Annotated[str, _accepted_by(parse_formula)]
Terms = Annotated[str, _accepted_by(parse_terms)]
Years = Annotated[str, BeforeValidator(_years_text), _accepted_by(lambda text: parse_years([text]))]
