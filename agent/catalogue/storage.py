"""The catalogue's file: read with clear errors, and updated in place by one tool at a time."""

import contextlib
import json
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from vrqoe.collectors import limits
from vrqoe.collectors.errors import InputError, SampleError, did_you_mean_hint
from vrqoe.collectors.parsing.coercion import coerce_to_type
from vrqoe.collectors.parsing.decode import to_sample_error
from vrqoe.collectors.parsing.text import read_text
from vrqoe.collectors.players.codec_names import unknown_codec_warning

from .. import files
from .content import ANY_CONTENT, VERSION, Catalogue, CatalogueEntry, duplicates_in

log = logging.getLogger(__name__)

_LOCK_WAIT_S = 5.0


def load_catalogue(path: Path) -> Catalogue:
    """Read the catalogue, and warn once of each codec in it that is not known."""
    catalogue = _validate_catalogue(_read_catalogue_json(path), path)
    titles: dict[str, str] = {}  # the first with each warning
    for name, entry in catalogue.contents.items():
        codecs = [(entry.codec, False), *((rung.codec, False) for rung in entry.ladder)]
        codecs += [(one.codec, True) for one in (entry.audio, *entry.audio_ladder) if one]
        for codec, is_audio in codecs:
            if codec and (warning := unknown_codec_warning(codec, is_audio)):
                titles.setdefault(warning, name)
    for warning, name in titles.items():
        log.warning("%s: content %r: %s", path, name, warning)
    return catalogue


def load_catalogue_entry(path: Path, name: str | None) -> CatalogueEntry:
    """Return one entry, found as the agent finds it. A catalogue's only entry needs no name."""
    contents = load_catalogue(path).contents
    if name is None and len(contents) == 1:
        (name,) = contents
    content = contents.get(name or "") or contents.get(ANY_CONTENT)
    if content is None:
        fault = "give --content" if name is None else f"no content {name!r}"
        known = ", ".join(map(repr, list(contents)[:20])) or "none"
        raise InputError(f"{path}: {fault}; it has {known}")
    return content


def load_entry_for_update(path: Path, name: str) -> CatalogueEntry:
    """Return an entry, and check before a long measurement that its result can be stored."""
    if not 0 < len(name) <= limits.NAME_LENGTH:
        raise InputError(f"--content takes a name of 1 to {limits.NAME_LENGTH} characters")
    with _lock_catalogue(path):
        return (
            _validate_catalogue(_read_catalogue_json_or_empty(path), path).contents.get(name)
            or CatalogueEntry()
        )


def update_catalogue_entry(
    path: Path, name: str, changes: Callable[[CatalogueEntry], dict[str, Any]]
) -> None:
    """Set the fields that `changes` gives for an entry; every other value stays as it was typed.

    None removes a field. A failure leaves the old file whole.
    """
    with _lock_catalogue(path) as target:
        document = _read_catalogue_json_or_empty(path)
        current = _validate_catalogue(document, path).contents.get(name) or CatalogueEntry()
        key = _key_as_written(document, "contents")
        document[key] = document.get(key) or {}
        fields = document[key].setdefault(name, {})
        for field, value in changes(current).items():
            if value is None:
                fields.pop(_key_as_written(fields, field), None)
            else:
                fields[_key_as_written(fields, field)] = msgspec.to_builtins(value)
        _validate_catalogue(document, path)
        files.write_atomically(target, msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def _key_as_written(fields: dict[str, Any], name: str) -> str:
    return next((key for key in fields if key.strip().lower() == name), name)


def _read_catalogue_json_or_empty(path: Path) -> dict[str, Any]:
    return (
        _read_catalogue_json(path)
        if path.exists() and path.stat().st_size
        else {"version": VERSION}
    )


def _read_catalogue_json(path: Path) -> dict[str, Any]:
    def refuse_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if twice := duplicates_in([key for key, _ in pairs]):
            raise InputError(f"{path}: the key {twice[0]!r} is given twice; keep one")
        return dict(pairs)

    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=refuse_duplicate_keys)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f'{path}: expected {{"version": {VERSION}, "contents": {{...}}}}')
    return document


def _validate_catalogue(document: dict[str, Any], path: Path) -> Catalogue:
    def refuse_unknown_key(where: str, name: str, known: tuple[str, ...]) -> Any:
        raise InputError(f"{path}: unknown key {where + name!r}{did_you_mean_hint(name, known)}")

    version = document.get(_key_as_written(document, "version"), VERSION)
    if str(version).strip() not in (f"{VERSION}", f"{VERSION}.0"):
        raise InputError(f"{path}: `version` is {version!r}; this vrqoe reads version {VERSION}")
    where = ""
    try:
        document = coerce_to_type(document, Catalogue, refuse_unknown_key)
        if isinstance(contents := document.get("contents"), dict):
            for name, fields in contents.items():  # one by one, so that an error names it
                where = f"content {name!r}: "
                for place, rung in enumerate(msgspec.convert(fields, CatalogueEntry).ladder):
                    if None in (rung.bitrate_kbps, rung.width, rung.height):
                        needs = "needs bitrate_kbps, width and height"
                        raise InputError(f"{path}: {where}ladder[{place}] {needs}")
        return msgspec.convert(document, Catalogue)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {where}{to_sample_error(error)}") from None
    except (SampleError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None


@contextlib.contextmanager
def _lock_catalogue(path: Path) -> Iterator[Path]:
    """Hold the catalogue's lock against other tools, and yield its path with links resolved."""
    import filelock

    target = path.resolve()
    lock = filelock.SoftFileLock(f"{target}.lock", timeout=_LOCK_WAIT_S)  # it leaves no file
    try:
        target.parent.stat()  # the lock would create a missing folder
        lock.acquire()
    except OSError as error:
        advice = f"if no other vrqoe tool is running, delete {lock.lock_file}"
        raise InputError(f"cannot write {path}: {error.strerror or advice}") from None
    try:
        yield target
    finally:
        lock.release()
