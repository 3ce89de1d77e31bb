import openpyxl
import pytest

import lcgraph as lc


@pytest.fixture
def saved(tmp_path):
    def as_file(text, suffix="csv", encoding="utf-8"):
        (path := tmp_path / f"model.{suffix}").write_bytes(text.encode(encoding))
        return path

    return as_file


@pytest.fixture
def read(saved):
    def from_text(text, suffix="csv", encoding="utf-8", **options):
        return lc.read(saved(text, suffix, encoding), **options)

    return from_text


@pytest.fixture
def book(tmp_path):
    def as_file(sheets, hidden=(), merged=()):
        workbook = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
        workbook.save(tmp_path / "model.XLSX")
        return tmp_path / "model.XLSX"

    return as_file


@pytest.fixture
def workbook(book):
    return lambda **sheets: lc.read(book(sheets))
