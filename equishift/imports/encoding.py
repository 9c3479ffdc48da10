"""From the bytes of a text file to its characters."""

import codecs
import re

import charset_normalizer

from equishift.errors import InvalidRequestError, Notice
from equishift.imports.upload import Upload, quote

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "cp1250", "mac_roman"]
_FOREIGN_WORD = re.compile(rb"[^\x00-\x2f;]*[\x80-\xff][^\x00-\x2f;]*")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def decode(upload: Upload) -> tuple[str, list[Notice]]:
    """Return the file's text, with a notice if its encoding had to be guessed."""
    encoding = _marked(upload.data) or upload.dialect.encoding or _unicode(upload.data)
    guessed = encoding is None
    encoding = encoding or _code_page(upload.data)
    try:
        text = upload.data.decode(encoding)
    except UnicodeError:
        raise upload.error(
            f"the file is not valid {encoding} text. Save it as UTF-8, or set `encoding` to the one it has."
        ) from None
    except (LookupError, ValueError):
        raise InvalidRequestError(
            f"No encoding is named {quote(encoding)}. Use one such as utf-8, cp1252 or shift_jis.",
            "/encoding",
        ) from None
    # DOS ends a file with Ctrl-Z, and some loggers pad it with NUL.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if _CONTROL_CHARACTER.search(text):
        raise upload.error("the file is neither text nor xlsx, npy, npz or mat. Export it as one of those.")
    if not guessed:
        return text, []
    word = _foreign_words(upload.data)[0].decode(encoding, "replace")
    return text, [
        upload.notice(
            "encoding_assumed",
            f"the file is not UTF-8, and was read as {encoding}. If {quote(word)} is misspelt, set "
            "`encoding`.",
        )
    ]


def _marked(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def _unicode(data: bytes) -> str | None:
    """Recognise Unicode without a mark: in UTF-16, every other byte of a table of numbers is zero."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeError:
        return None
    return "utf-8"


def _foreign_words(data: bytes) -> list[bytes]:
    """Return the first words that are not ASCII. Only they tell one code page from another."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 40) if first else 0
    return _FOREIGN_WORD.findall(data[start : start + 2000])


def _code_page(data: bytes) -> str:
    """Return Western European, unless it makes whole words of accented letters and another page fits."""
    sample = b" ".join(_foreign_words(data))
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
