"""Read every small text file of one kind in a folder or zip."""

from cedist.formats.decoding import check_small, text_blocks
from cedist.formats.finding import _files_at, locate


def find_texts(path: object, ending: str) -> tuple[dict[str, str], bool]:
    """Each file's text by its label, and whether the path named one file by itself."""
    top = locate(path)
    files = [file for file in _files_at(top, top.name) if file.named or file.ending == ending]
    texts = {}
    for file in files:
        text = bytearray()
        with file.open() as stream:
            for block in text_blocks(stream, file.label):
                text += block
                check_small(len(text), file.label)
        texts[file.label] = text.decode()
    return texts, any(file.named for file in files)
