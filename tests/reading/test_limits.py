"""A file that is over a limit is refused before its parser starts."""

import gzip

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import vcfpy
from openpyxl.reader.excel import ExcelReader

import lbdp_bayes as lb
from lbdp_bayes.reading.limits import LIMITS


def unreachable(*_, **__):
    pytest.fail("the file was parsed")


@pytest.mark.parametrize("start", [b"clone,day,count\n", b"##fileformat=VCFv4.2\n"])
def test_a_gzip_of_blank_lines(tmp_path, start):
    path = tmp_path / "calls.gz"
    # It ends as a damaged file would, so reading it to the end would give another error.
    path.write_bytes(gzip.compress(start + b"\n" * 20_000_000)[:-8])
    with pytest.raises(lb.InputError, match="limit of 5,000,000 rows"):
        lb.read_cohort(path)


def test_a_vcfs_genotypes(tmp_path, monkeypatch):
    monkeypatch.setattr(vcfpy.Reader, "from_stream", unreachable)
    header = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()  # noqa: SIM905
    record = "1\t5\t.\tA\tC\t.\t.\t.\tAD" + "\t." * 1000
    lines = ["##fileformat=VCFv4.2", "\t".join([*header, *map(str, range(1000))]), *[record] * 5001]
    (tmp_path / "joint.vcf").write_text("\n".join(lines))
    with pytest.raises(lb.InputError, match="limit of 5,000,000 genotypes"):
        lb.read_cohort(tmp_path / "joint.vcf")


def test_a_workbooks_cells(tmp_path, monkeypatch):
    pd.DataFrame({"day": range(50), "count": range(1, 51)}).to_excel(
        tmp_path / "t.xlsx", index=False
    )
    monkeypatch.setitem(LIMITS, "cells in a workbook", 102)
    assert len(lb.read_cohort(tmp_path / "t.xlsx").to_frame()) == 50
    monkeypatch.setitem(LIMITS, "cells in a workbook", 101)
    monkeypatch.setattr(ExcelReader, "read", unreachable)
    with pytest.raises(lb.InputError, match="limit of 101 cells in a workbook"):
        lb.read_cohort(tmp_path / "t.xlsx")


def test_a_parquet_files_text(tmp_path):
    note = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["x" * 100_000])
    table = pa.table({"day": np.arange(100_000), "note": note})
    pyarrow.parquet.write_table(table, tmp_path / "t.parquet", store_schema=False)
    assert (tmp_path / "t.parquet").stat().st_size < 2_000_000
    with pytest.raises(lb.InputError, match="limit of 1,000,000,000 bytes unpacked"):
        lb.read_cohort(tmp_path / "t.parquet")
