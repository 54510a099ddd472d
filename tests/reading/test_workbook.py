"""What a workbook holds, but does not show."""

import openpyxl
import pytest

import lbdp_bayes as lb


@pytest.fixture
def sheet():
    sheet = openpyxl.Workbook().active
    for row in [("gene", "age", "vaf"), ("TET2", 60, 0.02), ("TET2", 62, 0.03), ("TET2", 64, 0.05)]:
        sheet.append(row)
    return sheet


def read(sheet, folder):
    sheet.parent.save(folder / "calls.xlsx")
    return lb.read_cohort(folder / "calls.xlsx")


def test_a_hidden_row_is_read_with_a_warning(sheet, tmp_path):
    sheet.row_dimensions[3].hidden = True
    with pytest.warns(lb.DataWarning, match="hidden, and are read like the rest: 3"):
        assert len(read(sheet, tmp_path).to_frame()) == 3


def test_a_formula_with_no_stored_value_is_named(sheet, tmp_path):
    sheet["C3"] = "=C2*1.5"
    with pytest.warns(lb.DataWarning, match="no stored value.*C3"):
        assert len(read(sheet, tmp_path).to_frame()) == 2
