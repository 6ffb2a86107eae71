"""A listing as bytes, laid out so that an edit to the folder is a small edit to them.

No entry holds its path, or anything else that a change elsewhere would move. The top's own
attributes and the owners' numbers go beside the listing: they differ between folders that are
otherwise equal. docs/internals/format-folders.md specifies both.
"""

import stat
from typing import ClassVar, NamedTuple

import numpy as np

from dsync.base.arrays import I64
from dsync.base.errors import Malformed, UsageError
from dsync.files.stamps import SECOND_NS
from dsync.folders import owners
from dsync.folders.listing import CHECK_BYTES, COLUMNS, KIND_BITS, UNLISTED, Listing
from dsync.folders.names import TOP, check_name, check_target, name_in
from dsync.folders.options import FolderOptions
from dsync.folders.varints import pack_numbers, signed, unpack_numbers, unsigned
from dsync.wire import limits
from dsync.wire.records import Cursor, Record, number, string, unpack, varint

_MODE_BITS = 16
_DEVICES = stat.S_IFCHR, stat.S_IFBLK
_KINDS = stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK, stat.S_IFIFO, stat.S_IFSOCK, *_DEVICES


class Margin(Record, kw_only=True):
    """What goes beside a listing."""

    TAG: ClassVar[int] = 22
    mode: int = number(0o177777)
    is_unlisted: int = number(UNLISTED)
    time_ns: int = number((1 << 64) - 1)
    """These three are the top's. The time is zigzagged."""
    owners: bytes = string("framing")

    def validate(self) -> None:
        if self.mode and not stat.S_ISDIR(self.mode):
            raise Malformed("the top of a listing is not a folder")


class Packed(NamedTuple):
    listing: bytes
    margin: bytes


def pack_listing(listing: Listing, options: FolderOptions, tick_ns: int = 1) -> Packed:
    """Only what the options need is packed. Times are rounded down to a multiple of `tick_ns`."""
    kinds, times = listing.kinds(), listing["time_ns"] - listing["time_ns"] % tick_ns
    owner_numbers, table = owners.numbered(listing, options)
    depths = np.array([path.count(b"/") for path in listing.paths[1:]], np.int64)
    # Out of how many folders the way leads from the entry before.
    climbs = np.concatenate(([0], (depths + (kinds[1:] == stat.S_IFDIR))[:-1]))[: len(depths)]
    sections = [
        b"\0".join(map(name_in, listing.paths[1:])),
        pack_numbers((climbs - depths) << _MODE_BITS | listing["mode"][1:]),
        pack_numbers(listing["size"][1:]),
        _pack_times(times[1:]) if _needs_times(options) else b"",
        b"\0".join(listing.targets[index] for index in sorted(listing.targets)),
        pack_numbers(owner_numbers[1:]) if owner_numbers.any() else b"",
        _pack_leaders(listing),
        b"".join(listing.checks[index] for index in sorted(listing.checks)),
    ]
    data = b"".join([varint(len(depths)), *map(varint, map(len, sections)), *sections])
    if max(len(data), sum(map(len, listing.paths))) > limits.MOST_LISTING_BYTES:
        raise UsageError("the folder's names are over the limit of 1 GiB; take it in parts")
    mode, size = int(listing["mode"][0]), int(listing["size"][0])
    time_ns = int(unsigned(times[:1]).view(np.uint64)[0])
    return Packed(data, Margin(mode=mode, is_unlisted=size, time_ns=time_ns, owners=table).pack())


def unpack_listing(packed: Packed) -> Listing:
    """Owners and groups come back in this machine's numbers."""
    margin, cursor = unpack(packed.margin, Margin), Cursor(packed.listing)
    count = cursor.number()
    if count >= limits.MOST_ENTRIES:
        raise Malformed(f"a listing is over the limit of {limits.MOST_ENTRIES:,} entries")
    lengths = [cursor.number() for _ in range(8)]
    names, shapes, sizes, times, targets, whose, leaders, checks = map(cursor.take, lengths)
    if not cursor.done:
        raise Malformed("a listing is longer than its columns")
    climbs, modes = np.divmod(unpack_numbers(shapes, count), 1 << _MODE_BITS)
    rows = np.zeros(count + 1, COLUMNS)
    rows["mode"] = np.append(margin.mode, modes)
    rows["size"] = np.append(margin.is_unlisted, unpack_numbers(sizes, count))
    rows["time_ns"][:1] = signed(np.array([margin.time_ns], np.uint64).view(np.int64))
    if times:
        rows["time_ns"][1:] = _unpack_times(times, count)
    whose_numbers = np.append(0, unpack_numbers(whose, count) if whose else 0 * modes)
    rows["owner"], rows["group"] = owners.of_numbers(whose_numbers, margin.owners)
    paths, rows["parent"] = _paths(_strings(names, count), climbs, modes)
    listing = Listing(paths, rows, {})
    _check_sizes(listing)
    links = np.flatnonzero(listing.kinds() == stat.S_IFLNK).tolist()
    listing.targets.update(zip(links, _strings(targets, len(links)), strict=True))
    for target in listing.targets.values():
        check_target(target)
    listing.leaders = _unpack_leaders(leaders, listing) if leaders else {}
    listing.checks = _unpack_checks(checks, listing) if checks else {}
    return listing


def _needs_times(options: FolderOptions) -> bool:
    return options.times or options.update or not (options.checksum or options.size_only)


def _pack_times(times_ns: I64) -> bytes:
    """The seconds and the nanoseconds each as a step, since neighbours are often made together."""
    parts = np.stack(np.divmod(times_ns, SECOND_NS), axis=1)
    return pack_numbers(unsigned(np.diff(parts, axis=0, prepend=0).ravel()))


def _unpack_times(data: bytes, count: int) -> I64:
    parts = np.cumsum(signed(unpack_numbers(data, 2 * count)).reshape(-1, 2), axis=0)
    return parts[:, 0] * SECOND_NS + parts[:, 1]


def _pack_leaders(listing: Listing) -> bytes:
    distances = np.zeros(len(listing), np.int64)
    for index, leader in listing.leaders.items():
        distances[index] = index - leader
    return pack_numbers(distances[1:]) if listing.leaders else b""


def _unpack_leaders(data: bytes, listing: Listing) -> dict[int, int]:
    distances = np.append(0, unpack_numbers(data, len(listing) - 1))
    followers = np.flatnonzero(distances)
    leaders, kinds = followers - distances[followers], listing.kinds()
    if ((leaders < 1) | (leaders >= followers)).any() or distances[leaders].any():
        raise Malformed("a hard link does not lead to an earlier entry")
    if ((kinds[followers] != kinds[leaders]) | (kinds[leaders] == stat.S_IFDIR)).any():
        raise Malformed("a hard link leads to a folder, or to another kind of entry")
    return dict(zip(followers.tolist(), leaders.tolist(), strict=True))


def _unpack_checks(data: bytes, listing: Listing) -> dict[int, bytes]:
    files = np.flatnonzero(listing.files()).tolist()
    if len(data) != CHECK_BYTES * len(files):
        raise Malformed("a listing's checksums do not match its files in number")
    return {file: data[CHECK_BYTES * i : CHECK_BYTES * (i + 1)] for i, file in enumerate(files)}


def _strings(data: bytes, count: int) -> list[bytes]:
    if (data.count(b"\0") + 1 if data else 0) != count:
        raise Malformed("a listing's names do not match its entries in number")
    return data.split(b"\0") if data else []


def _paths(names: list[bytes], climbs: I64, modes: I64) -> tuple[list[bytes], list[int]]:
    """Each entry's path and folder. By this layout, nothing can lie beneath a link or a file."""
    if not np.isin(modes & KIND_BITS, _KINDS).all() or (climbs < 0).any():
        raise Malformed("an entry is of an unknown kind")
    paths, parents = [TOP], [0]
    above: list[tuple[int, bytes, bytes]] = []
    parent, prefix, last, room_bytes = 0, b"", b"", limits.MOST_LISTING_BYTES
    are_folders = (modes & KIND_BITS == stat.S_IFDIR).tolist()
    for name, climb, is_folder in zip(names, climbs.tolist(), are_folders, strict=True):
        if climb:
            if climb > len(above):
                raise Malformed("a listing leads out of its folder")
            parent, prefix, last = above[-climb]
            del above[-climb:]
        check_name(name)
        if name <= last:
            raise Malformed("a listing's names are repeated or out of order")
        last, room_bytes = name, room_bytes - len(prefix) - len(name)
        if room_bytes < 0 or len(above) >= limits.MOST_DEPTH:
            raise Malformed("a listing's paths are over the limit in depth or in total length")
        paths.append(prefix + name)
        parents.append(parent)
        if is_folder:
            above.append((parent, prefix, name))
            parent, prefix, last = len(paths) - 1, paths[-1] + b"/", b""
    return paths, parents


def _check_sizes(listing: Listing) -> None:
    kinds, sizes = listing.kinds(), listing["size"]
    most = np.select(
        [kinds == stat.S_IFREG, kinds == stat.S_IFDIR, np.isin(kinds, _DEVICES)],
        [limits.MOST_FILE_BYTES, UNLISTED, np.iinfo(np.int64).max],
    )
    if ((sizes < 0) | (sizes > most)).any():
        raise Malformed("an entry's size is over the limit for its kind")
