"""The one place that turns a file into bytes, text or JSON, within the size limits."""

import codecs
import gzip
import io
import json
import re
import tomllib
import zlib
from collections import Counter
from pathlib import Path
from typing import IO, Any

from ..model.errors import InputError, listing
from ..model.files import PathLike
from ..model.tolerances import MAX_CELLS, MAX_FILE_BYTES, MAX_NESTING
from ..model.values import mapping

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# TOML's four kinds of string, and its comments. One left open runs on, so that nothing is read twice.
_TOML_TEXT = "|".join(
    [
        r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''(?:[^']|'(?!''))*+'{0,5}",
        r'"(?:[^"\\\n]|\\.)*+"?',
        r"'[^'\n]*+'?",
        r"#[^\n]*+",
    ]
)


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise too_large("the file")
        with Path(path).open("rb") as file:
            content = _bounded(file, "the file")
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read it ({getattr(error, 'strerror', error)}); check the path") from None
    if content.startswith(b"\x1f\x8b"):
        try:
            content = _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), "its unpacked content")
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"its gzip data is damaged ({error}); get the file again") from None
    if not content.strip():
        raise InputError("the file is empty; check the path")
    return content


def too_large(what: str) -> InputError:
    return InputError(f"{what} is larger than the limit of {MAX_FILE_BYTES // 2**20} MB; split the problem")


def _bounded(file: IO[bytes] | gzip.GzipFile, what: str) -> bytes:
    blocks, size = [], 0
    while block := file.read(2**22):
        blocks.append(block)
        if (size := size + len(block)) > MAX_FILE_BYTES:
            raise too_large(what)
    return b"".join(blocks)


def decode(content: bytes, notes: list[str] | None = None, encoding: str | None = None) -> str:
    """Text with plain line ends. Guessing a code page is added to `notes`."""
    try:
        text = content.decode(encoding or _encoding_of(content, [] if notes is None else notes))
    except UnicodeError as error:
        raise InputError(f"it is not readable text ({error}); save it again as UTF-8") from None
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'; use a name such as utf-8 or cp1252") from None
    return (
        text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _encoding_of(content: bytes, notes: list[str]) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:4096]
    if head.count(0) > len(head) // 4:  # UTF-16 without a mark
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError as error:
        readable = content[: 2**20].decode(errors="replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", readable)) > 3 * readable.count("\ufffd"):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"it is UTF-8 but for a stray byte in line {line}; type that line again"
            ) from None
        name = _code_page(content)
        notes.append(f"the text is not UTF-8 and was read as {name}; if names look wrong, save it as UTF-8")
        return name
    return "utf-8"


def _code_page(content: bytes) -> str:
    # Western text has its accented letters one or two at a time; a detector misjudges so few.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[A-Za-z ]{0,20}[\x80-\xff][\x40-\xff ]*", content[: 2**20]))
    pages = [
        "cp1252",
        "cp1250",
        "cp1251",
        "cp1253",
        "cp1254",
        "cp1255",
        "cp1256",
        "cp932",
        "gbk",
        "cp949",
        "cp950",
    ]
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "latin-1"


def parse_json(text: str) -> Any:
    if text.count("{") + text.count("[") > MAX_CELLS:  # each costs far more memory than its one byte
        raise InputError(f"it has more objects and lists than the limit of {MAX_CELLS:,}; split the problem")
    try:
        document = json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(
            f"malformed JSON at line {error.lineno}, column {error.colno} ({error.msg}); mend it there"
        ) from None
    except RecursionError:
        raise _too_deep() from None
    except InputError:
        raise
    except ValueError:
        raise _too_long() from None
    check_nesting(document)
    return document


def check_nesting(document: Any) -> None:
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_NESTING):
        groups = (value.values() if isinstance(value, dict) else value for value in level)
        level = [item for group in groups for item in group if type(item) in (dict, list)]
    if level:
        raise _too_deep()


def _too_deep() -> InputError:
    return InputError(
        f"it is nested deeper than the limit of {MAX_NESTING} levels; check that it is the right file"
    )


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(result := dict(pairs)) < len(pairs):
        twice = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        raise InputError(f"duplicate name {listing(twice)}; give each unit and field once")
    return result


def read_toml(path: PathLike) -> dict[str, Any]:
    text = decode(read_bytes(path))
    _check_key_depth(text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"malformed TOML: {error}; mend it there (write paths with / or in 'single quotes')"
        ) from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        raise _too_long() from None
    check_nesting(document)
    try:
        repr(document)  # an integer in hexadecimal is read at any length, and fails only when printed
    except ValueError:
        raise _too_long() from None
    return document


def _check_key_depth(toml: str) -> None:
    """The parser takes time and memory that grow with the square of a dotted key's depth."""
    bare = re.sub(_TOML_TEXT, "", toml)
    if any(part.count(".") > MAX_NESTING for part in re.split(r"[=,\n\[\]{}]", bare)):
        raise _too_deep()


def _too_long() -> InputError:
    return InputError("it holds a number with thousands of digits; correct it")


def json_in(content: bytes, path: PathLike, notes: list[str], encoding: str | None = None) -> Any:
    """The document, or None if the content is not meant to be JSON."""
    head = content[:4096].translate(None, b"\0\xef\xbb\xbf\xfe\xff").lstrip()
    named_so = Path(path).name.lower().removesuffix(".gz").endswith(".json")
    if (
        head.startswith(b"{")
        or re.match(rb'\[\s*[\[{"0-9\]]', head)
        or (named_so and (b"{" in head or not re.search(rb"[,;\t].*\n", head)) and not head.startswith(b"PK"))
    ):
        return mapping(parse_json(decode(content, notes, encoding)), "the file's content")
    return None
