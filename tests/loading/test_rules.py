"""Another survey fills the protocol, and shared code needs nothing of the CE's."""

import pandas as pd
import pytest

import cedist
from cedist.expressions.nodes import Leaf, Name, call
from cedist.labels.meaning import Glossary
from cedist.loading.files import Chosen
from cedist.loading.ingest import ingest_files
from cedist.rules import Names, SurveyRules
from cedist.sample.scope import Part, Scope
from cedist.sample.selection import Selection
from cedist.store.folder import Folder
from cedist.store.survey import Place


class Yearly(SurveyRules):
    """A file for each year, whose weights sum to the population."""

    names = Names("PERSON", "W", ("A", "B"), implicates=2, imputed_stems=frozenset({"PAY"}))

    glossary = Glossary()

    def choose(self, found, stored, skip):
        return [Chosen(one, Place("poll", "units", int(one.stem), 1)) for one in found.files], []

    def read_records(self, chosen, scratch, reading, units):
        raise NotImplementedError

    def scope(self, layout, survey, years):
        return Scope("poll", (), tuple(Part(one, one.year, 1) for one in layout.sources))

    def periods(self, sample):
        return [{"YEAR": year, "QUARTER": 1, "ninths": 9} for year, _ in sample.scope.periods()]

    def own_variables(self, columns):
        return ["DOUBLE"]

    def bind(self, node, binder):
        pay = Leaf("PAYM", "imputed")
        return call("+", pay, pay) if node == Name("DOUBLE") else None


def test_a_survey_with_its_own_names_and_periods(tmp_path):
    units = pd.DataFrame({"PERSON": [1, 2], "W": 1, "A": [2, 0], "B": [0, 2], "PAY1": [1, 3]})
    for year in (2020, 2021):
        units.assign(PAY2=[1, 5]).to_csv(tmp_path / f"{year}.csv", index=False)
    store = ingest_files(sorted(tmp_path.iterdir()), Folder.at(tmp_path / "s"), {}, Yearly())
    (row,) = cedist.Survey(Selection(store, Yearly())).total("DOUBLE").to_frame().to_dict("records")
    assert (row["estimate"], row["within"], row["between"]) == pytest.approx((10, 40, 8))
