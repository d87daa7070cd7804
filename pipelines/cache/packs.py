"""The parsed form of one log file, from which any unit, tag and partition is read without the rest.

indexes    for each unit, the list of the pieces that it uses
names      every tag and unit name in the file, for messages
contents   where the above are, then its own length and checksum

The pieces, each the readings of one tag in one partition (see `pieces.py`), are in a file beside it, which
may be dropped while the log file can give them again (see `spares.py`).
"""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from driftline.pipelines.cache.store import CHECKSUM_LENGTH, Damaged, checksum

FORMAT = 3
"""Raise it with any change to the bytes: an older version's pack stands in for a file that is unreadable."""

PIECES = ".pieces"
_LENGTH_DIGITS = 12

_as_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class DamagedPack(Damaged):
    """The log file has to be parsed again."""


class Block(NamedTuple):
    """Some bytes of a pack."""

    offset: int
    length: int
    checksum: str


class Piece(NamedTuple):
    """The readings of one tag in one partition, or those that have no time."""

    tag: str
    first: int | None
    last: int | None
    last_good: int | None
    days: list[tuple[int, int]]
    """The number of readings on each UTC day."""
    block: Block


@dataclass(frozen=True)
class Share:
    """What one unit uses of one file."""

    index: Block
    fingerprint: str
    """Of the readings alone: the same for any format, order of rows or other content of the file."""


@dataclass(frozen=True)
class Contents:
    shares: dict[str, Share]
    names: Block
    evidence: str
    """What the file showed of its source's conventions."""
    notes: list[str]
    last: int | None = None
    """The time of its newest reading. `None` if some have no time."""


def pieces_of(pack: Path) -> Path:
    return pack.with_suffix(PIECES)


def append(file: BinaryIO, contents: Sequence[bytes]) -> list[Block]:
    blocks, offset = [], file.tell()
    for content in contents:
        blocks.append(Block(offset, len(content), checksum(content)))
        offset += len(content)
    file.write(b"".join(contents))
    return blocks


def append_json(file: BinaryIO, value: object) -> Block:
    return append(file, [_as_json(value).encode()])[0]


def finish(file: BinaryIO, contents: Contents) -> None:
    shares = {unit: (share.index, share.fingerprint) for unit, share in contents.shares.items()}
    block = append_json(file, (shares, contents.names, contents.evidence, contents.notes, contents.last))
    file.write(f"{block.length:0{_LENGTH_DIGITS}d}{block.checksum}".encode())


def read(pack: Path, pieces: Iterable[Block]) -> list[bytes]:
    return _read(pack, pieces_of(pack), pieces)


def _read(pack: Path, file: Path, blocks: Iterable[Block]) -> list[bytes]:
    contents = []
    try:
        descriptor = os.open(file, os.O_RDONLY)
        try:
            for offset, length, expected in blocks:
                contents.append(os.pread(descriptor, length, offset))
                if checksum(contents[-1]) != expected:
                    raise DamagedPack(pack)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise DamagedPack(pack) from error
    return contents


def read_json(pack: Path, block: Block) -> Any:
    return json.loads(_read(pack, pack, [block])[0].decode())


def read_index(pack: Path, share: Share) -> list[Piece]:
    return [
        Piece(tag, first, last, last_good, days, Block(*block))
        for tag, first, last, last_good, days, block in read_json(pack, share.index)
    ]


def read_contents(pack: Path) -> Contents:
    try:
        with pack.open("rb") as file:
            end = file.seek(-_LENGTH_DIGITS - CHECKSUM_LENGTH, 2)
            length = int(file.read(_LENGTH_DIGITS))
            block = Block(end - length, length, file.read().decode())
    except (OSError, ValueError) as error:
        raise DamagedPack(pack) from error
    if not 0 <= length <= end:
        raise DamagedPack(pack)
    shares, names, evidence, notes, last = read_json(pack, block)
    shares = {unit: Share(Block(*index), readings) for unit, (index, readings) in shares.items()}
    return Contents(shares, Block(*names), evidence, notes, last)


def is_intact(pack: Path, share: Share) -> bool:
    """Pieces that are not there do not count as damaged: the catalog knows whether they should be."""
    try:
        index = read_index(pack, share)
        if pieces_of(pack).exists():
            read(pack, [piece.block for piece in index])
    except DamagedPack:
        return False
    return True
