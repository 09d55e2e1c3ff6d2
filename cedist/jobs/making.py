"""The steps that make stores."""

from typing import Annotated

from cedist import opening
from cedist.jobs.keys import NOT_EMPTY, ONE_OR_MORE, Place, Role
from cedist.jobs.steps import Reading, Storing


class Ingest(Reading, Storing):
    sources: Annotated[list[Place], ONE_OR_MORE, NOT_EMPTY, Role.INPUT]
    store: Annotated[Place, Role.STORE]

    def run(self) -> None:
        opening.ingest(self.sources, self.store, overwrite=True, **self._values(Reading))
