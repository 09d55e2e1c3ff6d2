"""What every method of Survey builds on."""

from typing import Self

from cedist.sample.selection import Selection


class SurveyBase:
    def __init__(self, selection: Selection, name: str, keep_alive: object = None) -> None:
        self._selection, self._name = selection, name
        # Data that is read on the fly sits in a temporary store, which goes when this does.
        self._keep_alive = keep_alive

    def _with(self, selection: Selection) -> Self:
        return type(self)(selection, self._name, self._keep_alive)
