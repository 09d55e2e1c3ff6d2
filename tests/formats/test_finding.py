import gzip
import hashlib
import io
import pickle
import zipfile

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from cedist.errors import CedistError
from cedist.formats import find_files, limits, read_pieces, read_text
from tests.formats.helpers import read, refusal

CSV = b"A,B\n1,2\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def test_folders_and_zips_within_each_other(write, tmp_path):
    members = {
        "d/FMLD211.CSV.GZ": gzip.compress(CSV),
        "d/": b"",
        "__MACOSX/d/._FMLD211.CSV": b"junk",
        "d/guide.pdf": b"%PDF",
        "a.ZIP": zipped({"deep\\memd211.csv": CSV}),
    }
    write(zipped(members), "in/year/diary.zip")
    for name in ["b.csv", "readme.txt", ".DS_Store", "~$open.xlsx"]:
        write(CSV, f"in/{name}")
    found = pickle.loads(pickle.dumps(find_files([tmp_path / "in"])))
    assert [(file.label, file.name, file.stem, file.named) for file in found.files] == [
        ("in/b.csv", "b.csv", "b", False),
        ("in/year/diary.zip/a.ZIP/deep/memd211.csv", "memd211.csv", "memd211", False),
        ("in/year/diary.zip/d/FMLD211.CSV.GZ", "FMLD211.CSV.GZ", "fmld211", False),
    ]
    assert found.skipped == ["in/readme.txt", "in/year/diary.zip/d/guide.pdf"]
    for file in found.files:
        assert file.checksum() == hashlib.sha256(CSV).hexdigest()
        assert next(read_pieces(file)).table.to_pydict() == {"A": [1], "B": [2]}


def test_named_files(write):
    found = find_files([write(CSV, "z [1].txt"), write(CSV, "a/f.csv"), write(CSV, "b/f.csv")])
    assert all(file.named for file in found.files)
    assert found.files[0].label == "z [1].txt"
    assert found.files[1].label != found.files[2].label


def test_linked_folders_are_followed_once(write, tmp_path):
    write(CSV, "elsewhere/f.csv")
    (tmp_path / "in").mkdir()
    (tmp_path / "in/link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in/loop").symlink_to(tmp_path / "in")
    assert [file.label for file in find_files([tmp_path / "in"]).files] == ["in/link/f.csv"]
    assert read(tmp_path / "in/link") == {"A": [1], "B": [2]}


def test_urls(tmp_path):
    folder = f"memory://{tmp_path.name}"
    with fsspec.open(f"{folder}/x/a.zip", "wb") as target:
        target.write(zipped({"f.csv": CSV}))
    assert read(folder) == read(f"{folder}/x/a.zip") == {"A": [1], "B": [2]}


def test_messages_never_show_credentials():
    class Mock(MemoryFileSystem):
        protocol = "mockstore"

    fsspec.register_implementation("mockstore", Mock, clobber=True)
    message = refusal("mockstore://user:se/cret@bucket/f.csv?token=secret")
    assert message.startswith("mockstore://bucket/f.csv does not exist")
    assert "cret" not in refusal("unknown://user:secret@bucket/f.csv")


def test_unusable_sources(write, tmp_path):
    assert "gone.csv does not exist" in refusal(tmp_path / "gone.csv")
    assert "f.pdf is in no format" in refusal(write(b"%PDF", "f.pdf"))
    assert "not int" in refusal(7)


def test_damaged_zips(write):
    content = zipped({"f.csv": CSV}, zipfile.ZIP_STORED)
    assert "a.zip is cut short" in refusal(write(content[:-30], "a.zip"))
    assert "a.zip/f.csv is cut short" in refusal(write(content.replace(b"1,2", b"1,3"), "a.zip"))


@pytest.mark.parametrize(("field", "value", "cause"), [(8, 1, "password"), (10, 9, "Deflate64")])
def test_zips_that_python_cannot_unpack(write, field, value, cause):
    content = bytearray(zipped({"f.csv": CSV}))
    content[content.index(b"PK\x01\x02") + field] = value
    assert cause in refusal(write(content, "a.zip"))


def test_limit_on_expansion(write, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1000)
    large = b"A\n" + b"1\n" * 1_000_000
    assert "more than 500 times" in refusal(write(zipped({"f.csv": large}), "a.zip"))
    assert "more than 500 times" in refusal(write(gzip.compress(large), "f.csv.gz"))


def test_limits_on_depth_and_members(write, monkeypatch):
    content = zipped({"f.csv": CSV})
    for _ in range(limits.ZIP_DEPTH):
        content = zipped({"a.zip": content})
    assert "zips deep" in refusal(write(content, "a.zip"))
    monkeypatch.setattr(limits, "ZIP_MEMBERS", 2)
    assert "more than 2 files" in refusal(write(zipped(dict.fromkeys("abc", CSV)), "a.zip"))


def test_limits_on_columns_lines_and_small_files(write, monkeypatch):
    header = ",".join(f"V{n}" for n in range(limits.COLUMNS + 1))
    assert "50,001 columns, and the limit is 50,000" in refusal(write(header))
    assert "line 2 is over 8 MB long" in refusal(write("A\n" + "1" * (limits.LINE_BYTES + 1)))
    monkeypatch.setattr(limits, "SMALL_FILE_BYTES", 5)
    with pytest.raises(CedistError, match="the limit for a price, grouping or job file"):
        read_text(write(CSV))
