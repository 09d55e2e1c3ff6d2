import pickle

import numpy as np
import pyarrow as pa
import pytest

from cedist.errors import CedistError
from cedist.formats import column_kinds, spell_code, to_numpy
from tests.formats.helpers import pieces_of, read, refusal, tally_of


def column(values):
    return "ID,X\n" + "".join(f"{n},{value}\n" for n, value in enumerate(values))


@pytest.mark.parametrize("word", ["refused", "inf", "1e999", "12%", "(1)", "0x1F", "X"])
def test_a_stray_word_is_reported_with_its_place(write, small_pieces, word):
    message = refusal(write(column([*range(700), word, *range(50)])))
    assert message.startswith(f"f.csv, line 702: X is otherwise numeric but holds '{word}'")
    assert "--blank" in message
    assert "--text X" in message


def test_a_frequent_word_for_no_answer_is_still_a_stray(write):
    assert "'refused'" in refusal(write(column([1, 2, 3, "refused"] * 50)))


def test_a_row_of_totals_is_not_offered_as_a_blank(write):
    message = refusal(write("ID,X\n1,5\n2,6\nTotal,11\n"))
    assert "Remove that row" in message
    assert "--blank" not in message


def test_the_remedies_work(write):
    path = write(column(["01", "refused", "2.0", "-999.0"]))
    assert read(path, blank={"refused", "-999"})["X"] == [1, None, 2, None]
    assert read(path, text={"x"})["X"] == ["1", "refused", "2", "-999"]
    assert read(write(column([1, -999])), blank={"-999"})["X"] == [1, None]


def test_codes_from_some_point_on_make_text(write, small_pieces):
    path = write(column(["01102"] * 900 + ["S11A"] * 6))
    pieces = pieces_of(path)
    assert pieces[0].table["X"].type == pa.float64()
    assert read(path)["X"] == ["1102"] * 900 + ["S11A"] * 6
    assert tally_of(pieces).first_word("X") == "'S11A' at f.csv, line 902"
    assert tally_of(pieces).first_word("ID") is None


def test_letter_codes_among_number_codes_make_text(write):
    assert read(write(column(["01", "2", "1E2", "3B"] * 9)))["X"][:4] == ["1", "2", "1E2", "3B"]


def test_kinds_over_several_files(write):
    def tally(values):
        return tally_of(pieces_of(write(column(values))))

    numbers = tally(range(100))
    assert column_kinds([numbers, tally(["S11A"])]) == {"ID": "number", "X": "text"}
    assert column_kinds([tally([""]), tally(["D"])])["X"] == "text"
    assert column_kinds([tally([""])])["X"] == "number"
    with pytest.raises(CedistError, match="line 3: X is otherwise numeric"):
        column_kinds([numbers, tally(["", "refused"])])


def test_long_whole_numbers_keep_every_digit(write):
    assert read(write(column([1, 2, "09007199254740993"])))["X"] == ["1", "2", "9007199254740993"]
    assert read(write(column([2**53 - 1, "1e+20"])))["X"] == [2**53 - 1, 1e20]


@pytest.mark.parametrize(
    ("values", "spelling"),
    [
        (["01", " 1 ", "1.0", "+1", 1.0, 1], "1"),
        (["-0", "000", -0.0], "0"),
        (["$1,234.50", "1234.500", 1234.5], "1234.5"),
        (["1e+05", 1e5], "100000"),
        ([" S11A"], "S11A"),
        ([float("nan"), " "], ""),
    ],
)
def test_one_spelling(values, spelling):
    assert {spell_code(value) for value in values} == {spelling}


def test_to_numpy():
    chunks = pa.chunked_array([[1102.0, None], [0.5]])
    assert to_numpy(chunks, "text").tolist() == ["1102", "", "0.5"]
    np.testing.assert_array_equal(to_numpy(chunks, "number"), [1102, np.nan, 0.5])
    assert to_numpy(pa.array(["D", None]), "text").tolist() == ["D", ""]
    assert to_numpy(pa.chunked_array([], pa.string()), "text").dtype == object
    assert to_numpy(pa.array([1.0]), "number").flags.writeable


def test_pieces_can_be_pickled(write):
    (piece,) = pieces_of(write(column(["A", "B"])))
    copy = pickle.loads(pickle.dumps(piece))
    assert (copy.table, copy.tally, copy.place(1)) == (piece.table, piece.tally, "f.csv, line 3")
