"""Pairs of gzip and zip files, and the same without their compression."""

import gzip
import io
import subprocess
import zipfile
from html import escape
from zipfile import ZipInfo

from benchmarks.generators import Pair
from benchmarks.tables import airports


def through(pair: Pair, *command: str) -> Pair:
    old, new = (
        subprocess.run(command, input=data, capture_output=True, check=True).stdout for data in pair
    )
    return old, new


def workbook() -> Pair:
    """The table of airports as the sheet of a workbook, with one cell changed a third down."""
    rows = airports()

    def save() -> bytes:
        lines = (
            f'<row r="{number}">{"".join(_cell(number, *each) for each in enumerate(row))}</row>'
            for number, row in enumerate(rows, 1)
        )
        sheet = f"<worksheet><sheetData>{''.join(lines)}</sheetData></worksheet>"
        members = {
            ZipInfo("xl/workbook.xml"): b"<workbook/>",
            ZipInfo("xl/worksheets/sheet1.xml"): sheet.encode(),
        }
        return _zipped(members, zipfile.ZIP_DEFLATED)

    old = save()
    rows[len(rows) // 3][2] += " (closed)"
    return old, save()


def unpacked(data: bytes) -> bytes:
    """A zip file stays one, with its members stored. They keep their times and modes."""
    if not data.startswith(b"PK"):
        return gzip.decompress(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {each: archive.read(each) for each in archive.infolist()}
    return _zipped(members, zipfile.ZIP_STORED)


def _cell(row: int, column: int, text: str) -> str:
    return f'<c r="{chr(ord("A") + column)}{row}" t="inlineStr"><is><t>{escape(text)}</t></is></c>'


def _zipped(members: dict[ZipInfo, bytes], method: int) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, data, method)
    return file.getvalue()
