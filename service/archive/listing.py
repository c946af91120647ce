"""Finds the files under the paths given, and labels them by the pattern."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pmtbench.calib.errors import InputError, MissingExtraError
from pmtbench.calib.readers import part_names, split_object_path
from pmtbench.calib.readers.traces import holds_traces, natural_order
from pmtbench.service.archive.kinds import without_kind
from pmtbench.service.archive.patterns import Labels, PathPattern


@dataclass(frozen=True, slots=True)
class Source:
    """A file, a part of one or a folder of traces, that should hold one spectrum."""

    file: str
    inside: str | None = None
    labels: Labels = field(default_factory=Labels)
    folder: str = ""  # The same for all files that can be of one scan.

    @classmethod
    def named(cls, name: str) -> "Source":
        file, inside = split_object_path(name)
        if not file.exists():
            raise InputError(f"{name}: no such file or folder")
        return cls(str(file), inside)

    @property
    def path(self) -> str:
        return self.file if self.inside is None else f"{self.file}:{self.inside}"

    @property
    def name(self) -> str:
        return Path(self.file).name + self.path.removeprefix(self.file)


@dataclass(frozen=True, slots=True)
class Skipped:
    path: str
    reason: str


def skipped_for(path: str, error: Exception) -> Skipped:
    return Skipped(path, str(error).removeprefix(f"{path}: "))


def list_sources(paths: Sequence[str], pattern: PathPattern) -> list[Source | Skipped]:
    given = [Source.named(path) for path in paths]  # A mistyped path is refused before any work.
    return [found for each in given for found in _sources_under(each, pattern)]


def printable(text: str) -> str:
    """File names may hold control characters, or bytes of an old code page."""
    return "".join(char if char.isprintable() else "?" for char in text)


def _sources_under(given: Source, pattern: PathPattern) -> Iterator[Source | Skipped]:
    root = Path(given.file)
    refused: list[OSError] = []
    files = list(_walk(root, refused)) if root.is_dir() else [root]
    yield from (Skipped(str(error.filename), str(error.strerror)) for error in refused)
    for file, captures in zip(files, _match(files, root, pattern), strict=True):
        try:
            if captures is None:
                raise InputError("its path does not match --pattern")
            folder = _scan_folder(file, pattern)
            for inside, more in _objects(file, given.inside, pattern):
                yield Source(str(file), inside, pattern.labels(captures | more), folder)
        except MissingExtraError:
            raise
        except InputError as error:
            yield skipped_for(str(file), error)


def _walk(root: Path, refused: list[OSError]) -> Iterator[Path]:
    """Follows links, though to no folder twice. Leaves out what is hidden.

    A folder of single traces stands for one file.
    """
    visited = set()
    for folder, folders, names in os.walk(root, onerror=refused.append, followlinks=True):
        if (real := Path(folder).resolve()) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = _visible(folders)
        files = [Path(folder, name) for name in _visible(names)]
        yield from [Path(folder)] if holds_traces(files) else files


def _visible(names: list[str]) -> list[str]:
    return sorted((name for name in names if not name.startswith(".")), key=natural_order)


def _match(files: list[Path], root: Path, pattern: PathPattern) -> list[dict[str, str] | None]:
    """The pattern starts below `root` or, if no file matches so, as little above as will do."""
    if pattern.is_name_only:
        return [pattern.match_file(file.name) for file in files]
    above = _absolute(root).parts
    below = [file.parts[len(root.parts) :] for file in files]
    for start in range(len(above), 0, -1):
        matches = [pattern.match_file("/".join((*above[start:], *parts))) for parts in below]
        if any(captures is not None for captures in matches):
            return matches
    return [None] * len(files)


def _objects(
    file: Path, inside: str | None, pattern: PathPattern
) -> Sequence[tuple[str | None, dict[str, str]]]:
    if not pattern.objects:
        return [(inside, {})]
    if inside is None and pattern.names_one_object:
        return [(pattern.objects, {})]
    names = part_names(file) if inside is None else [inside]
    matches = ((name, pattern.match_object(name)) for name in names)
    if found := [(name, captures) for name, captures in matches if captures is not None]:
        return found
    raise InputError("none of its histograms or channels matches --pattern")


def _scan_folder(file: Path, pattern: PathPattern) -> str:
    folder = _absolute(file).parent
    while folder.name and (pattern.is_step_folder(folder.name) or _is_kind_word(folder.name)):
        folder = folder.parent
    return str(folder)


def _is_kind_word(name: str) -> bool:
    return name.isascii() and not without_kind(name)


def _absolute(path: Path) -> Path:
    """Unlike `resolve`, keeps the names of links: the pattern is written for those."""
    return Path(os.path.abspath(path))  # noqa: PTH100
