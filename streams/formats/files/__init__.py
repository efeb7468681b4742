"""Files as people save them, to readings.

`containers` turn bytes into a table, `roles` finds what each column is for, and `readings` reads the rows.
All three ask `cells` what a cell says. JSON Lines go straight to the decoder of Kafka messages.
"""

from collections.abc import Iterator

from streams.formats.columns import Readings, Wanted
from streams.formats.files.options import FileOptions, Note

__all__ = ["FileOptions", "read"]

_NOTHING_MORE = Wanted()


def read(
    path: str, options: FileOptions, wanted: Wanted = _NOTHING_MORE, *, note: Note
) -> Iterator[Readings]:
    """The readings of a file, or of stdin for `-`, in order of time, and else of rows and columns.

    `note` gets a line, starting with the file's name, for each thing that a person should know.
    A file that is ambiguous, or gives no reading at all, is a UserError.
    """
    # Imported here so that commands can list their options without loading Arrow.
    from streams.formats.files.reader import read_file

    return read_file(path, options, wanted, note)
