"""Opening users' files: size limits, text encodings and format versions."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mps_analysis.errors import InputError, Remark

MEGABYTE = 1_000_000

# UTF-32 comes first, since its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a document, where plain text is needed. Save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an older Excel or Word document, or has a password. Save it as .xlsx or CSV",
    b"TDSm": "a TDMS file of traces, where a text file is needed",
    b"TDSh": "only the index of a TDMS file. Give the .tdms file beside it",
    b"%PDF": "a PDF document. Export the numbers as CSV",
    b"CPYA": "an Origin project. Export the sheet as CSV",
    b"MDF     ": "in the automotive format MDF, not in the MPI data format. Export it as CSV",
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff"), "a picture. Save the waveform's numbers as CSV"),
    b"\x89HDF": "an HDF5 file, where a text file is needed",
    b"MATLAB ": "a MAT file, where a text file is needed",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"{\\rtf": "rich text. Save it as plain text",
}
_OF_SCOPES = {
    ".wfm": "a Rigol or Tektronix",
    ".isf": "a Tektronix",
    ".trc": "a LeCroy",
    ".psdata": "a PicoScope",
    ".bin": "probably a Keysight, Rigol or Siglent",
}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def existing_paths(paths: Path | str | Iterable[Path | str]) -> list[Path]:
    given = [Path(paths)] if isinstance(paths, Path | str) else [*map(Path, paths)]
    if missing := [path for path in given if not path.exists()]:
        raise InputError(f"{missing[0]} does not exist.")
    return given


def require_file(path: Path, limit_bytes: int, kind: str) -> None:
    """Refuse what is missing, unreadable, empty or too large, before any of it is parsed."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Give {kind}.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Is it open in another program?") from None
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Give {kind}.")
    if size > limit_bytes:
        raise InputError(
            f"{path} has {size / MEGABYTE:.1f} MB, but the limit for {kind} is "
            f"{limit_bytes / MEGABYTE:g} MB. Is it the right file? If so, split or shorten it."
        )


def read_text(path: Path, limit_bytes: int, kind: str) -> str:
    """The file's text in whichever usual encoding it has, with every line ending in \\n."""
    require_file(path, limit_bytes, kind)
    data = path.read_bytes()
    if (maker := _OF_SCOPES.get(path.suffix.lower())) and _CONTROL.search(data[:65536].decode("latin-1")):
        raise InputError(f"{path} is {maker} scope's own binary file. Have its software save CSV.")
    for start, cause in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {cause}.")
    try:
        text = _decode(data)
        del data
    except UnicodeError:
        raise InputError(f"{path} is cut short or mixes text encodings. Save it again as UTF-8.") from None
    # DOS programs end a file with Ctrl-Z.
    text = text.rstrip("\x1a")
    if _CONTROL.search(text, 0, 65536):
        raise InputError(f"{path} is not a text file. Give {kind}.")
    if (zero := text.find("\0")) >= 0:
        line = plain_lines(text[:zero]).count("\n") + 1
        cause = (
            f"{path} holds zero bytes from line {line}, as after a power cut or a broken copy, so some of it "
            "may be lost. Use a sound copy. If you know that nothing is missing, delete the zeros."
        )
        raise InputError(Remark(cause, "damaged"))
    return plain_lines(text)


def starts_with(path: Path, *marks: bytes) -> bool:
    """To tell a file's kind. Whatever is wrong with it is left for its reader."""
    try:
        with path.open("rb") as stream:
            return stream.read(16).startswith(marks)
    except OSError:
        return False


def read_start(path: Path) -> str:
    """The first lines of a file, to tell its kind. Whatever is wrong with it is left for its reader."""
    try:
        with path.open("rb") as stream:
            data = stream.read(65536)
        return plain_lines(_decode(data))
    except (OSError, UnicodeError):
        return ""


def plain_lines(text: str) -> str:
    """Drop stray byte-order marks, which joined files have, and unify the line endings."""
    text = text.replace("\ufeff", "")
    return re.sub("\r+\n?", "\n", text) if "\r" in text else text


def _decode(data: bytes) -> str:
    """Libraries guess by statistics, for which a table has too few letters.

    Even held to these encodings, charset_normalizer reads a short UTF-8 table with a `φ` as Windows-1252,
    and chardet misses a `µ` far down in a trace.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows by a zero in every other byte.
    start = data[:400].rstrip(b"\0")
    for high_bytes, encoding in ((start[1::2], "utf-16-le"), (start[0::2], "utf-16-be")):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return data.decode(encoding)
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("mac-roman")


def require_known_version(source: str, found: object, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        raise InputError(f"{source}: format_version is {found!r}, but must be a whole number from 1.")
    if found > newest:
        shown = f"{min(found, 1e99):g}"
        raise InputError(
            f"{source} has format_version {shown}, but this mpsctl reads up to {newest}. Update mpsctl."
        )
