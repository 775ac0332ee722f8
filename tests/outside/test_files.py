"""Files as pandas, pyarrow, polars, DuckDB and openpyxl write them."""

import datetime
import sqlite3
import uuid
import zipfile
from contextlib import closing

import duckdb
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as pe
import pytest

FAR = datetime.datetime(9999, 12, 31)
ID = uuid.UUID("6f1c2d3e-0000-4c6d-8e7f-901234567890")


class Table:
    """The table `t`, and a file to write for it."""

    def __init__(self, programs):
        self.server, self.file = programs.serve(), programs.folder / "t"

    def load(self):
        return " ".join(self.server.load(self.file)["warnings"])

    def add(self, columns, **options):
        pq.write_table(pa.table(columns), self.file, **options)
        return self.load()

    def add_workbook(self, workbook):
        workbook.save(self.file)
        return self.load()

    def rows(self, columns="*"):
        return self.server.query(f"select {columns} from t order by 1")["rows"]


@pytest.fixture
def t(programs):
    return Table(programs)


def test_sparks_timestamps_keep_far_years(t):
    t.add({"at": [FAR, datetime.datetime(1, 1, 1)]}, use_deprecated_int96_timestamps=True, store_schema=False)
    assert t.rows() == [["0001-01-01T00:00:00"], ["9999-12-31T00:00:00"]]


def test_a_year_of_six_digits_is_shown(t):
    t.add({"at": pa.array([0, 9089380393200000000], pa.timestamp("us"))})
    assert t.rows() == [["1970-01-01T00:00:00"], ["+290000-12-30T23:00:00"]]


def with_footer(file, change):
    whole = file.read_bytes()
    start = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")
    footer = change(whole[start:-8])
    assert footer != whole[start:-8]
    file.write_bytes(whole[:start] + footer + len(footer).to_bytes(4, "little") + b"PAR1")


def test_an_old_parquet_mr_file_whose_sizes_are_short(t):
    pq.write_table(pa.table({"n": [1, 2]}), t.file, compression="none", write_statistics=False, use_dictionary=False)
    about = pq.read_metadata(t.file)
    size, writer = about.row_group(0).column(0).total_compressed_size, about.created_by.encode()
    assert 5 < size < 64
    sizes = [bytes([0x16, 2 * own] * 2) for own in (size, size - 5)]
    with_footer(t.file, lambda footer: footer.replace(*sizes).replace(writer, b"parquet-mr".ljust(len(writer))))
    t.load()
    assert t.rows() == [[1], [2]]


def test_nanoseconds_do_not_break_far_years(t):
    t.add({"at": [FAR]})
    assert "microseconds" in t.add({"at": pa.array([1_001], pa.timestamp("ns"))})
    assert t.rows() == [["1970-01-01T00:00:00.000001"], ["9999-12-31T00:00:00"]]


def test_a_table_that_was_widened_to_nanoseconds_reads_again(t, programs):
    t.add({"at": [FAR]})
    t.server.stop()
    with closing(sqlite3.connect(t.server.data / "catalog.sqlite")) as catalog, catalog:
        [stored] = catalog.execute("SELECT columns FROM tables").fetchone()
        schema, widened = pa.ipc.open_stream(stored).schema, pa.BufferOutputStream()
        pa.ipc.new_stream(widened, schema.set(0, schema[0].with_type(pa.timestamp("ns")))).close()
        catalog.execute("UPDATE tables SET columns = ?", [widened.getvalue().to_pybytes()])
        catalog.execute("REPLACE INTO state VALUES ('types_to_mend', 'true')")
    t.server = programs.serve()
    assert t.rows() == [["9999-12-31T00:00:00"]]
    assert "now microseconds" in t.server.log.read_text()


@pytest.mark.parametrize("value", [[1, 2], {"a": 1}, "text", True])
@pytest.mark.parametrize("blank", [pa.null(), pa.float64(), pa.int32()])
def test_a_column_without_values_takes_any_type(t, programs, blank, value):
    t.add({"id": [1], "v": pa.nulls(1, blank)})
    t.add({"id": [2], "v": [value]})
    assert t.rows() == [[1, None], [2, value]]
    t.server.stop()
    t.server = programs.serve()
    assert t.rows() == [[1, None], [2, value]]


def test_structs_are_matched_by_name(t):
    t.add({"id": [1], "s": [{"net": 1, "tax": 2}]})
    t.add({"id": [2], "s": [{"tax": 20, "net": 10}]})
    with pytest.raises(RuntimeError, match="STRUCT"):
        t.add({"id": [3], "s": [{"gross": 5, "tax": 6}]})
    assert t.rows("id, s['net'], s['tax']") == [[1, 1, 2], [2, 10, 20]]


def test_lists_of_different_writers_are_one_type(t):
    duckdb.execute("COPY (SELECT 1::BIGINT AS id, ['a'] AS tags) TO ? (FORMAT parquet)", [str(t.file)])
    t.load()
    pl.DataFrame({"id": [2], "tags": [["b", "c"]]}).write_parquet(t.file)
    t.load()
    t.add({"id": [3], "tags": [[]]}, use_compliant_nested_type=False)
    assert t.rows() == [[1, ["a"]], [2, ["b", "c"]], [3, []]]


def test_a_uuid_equals_its_text(t):
    duckdb.execute(f"COPY (SELECT '{ID}'::UUID AS id) TO ? (FORMAT parquet)", [str(t.file)])
    t.load()
    assert t.rows(f"id = '{ID}'") == [[True]]


@pytest.mark.parametrize("frequency", ["Y", "Y-MAR", "Q", "Q-JAN", "M", "W", "W-WED", "D"])
def test_a_pandas_period_is_its_first_day(t, frequency):
    periods = pd.PeriodIndex(["1969-05-17", "2024-02-29"], freq=frequency)
    pd.DataFrame({"period": periods}).to_parquet(t.file)
    t.load()
    assert t.rows() == [[str(period.start_time.date())] for period in periods]


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_csv])
def test_pandas_row_numbers_do_not_stop_an_append(t, write):
    frame = pd.DataFrame({"n": [5, 6, 7, 8], "k": list("abcd")})
    write(frame, t.file, index=False)
    t.load()
    write(frame[frame.n != 6], t.file)
    assert "left out" in t.load()
    assert t.rows("sum(n)") == [[46]]


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "table"])
def test_pandas_json(t, orient):
    pd.DataFrame({"n": [5, 6, 7], "k": ["a", None, "c"]}).to_json(t.file, orient=orient)
    t.load()
    assert t.rows("n, k") == [[5, "a"], [6, None], [7, "c"]]


def test_a_zip_of_one_file_in_a_code_page(t):
    with zipfile.ZipFile(t.file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("miasta.csv", "miasto;n\nŁódź;1\nKraków;2\nGdańsk;3\n".encode("cp1250"))
    assert "windows-1250" in t.load()
    assert t.rows("n, miasto") == [[1, "Łódź"], [2, "Kraków"], [3, "Gdańsk"]]


@pytest.mark.parametrize("plaintext_footer", [False, True])
def test_encrypted_parquet_is_called_so(t, plaintext_footer):
    class Keys(pe.KmsClient):
        def wrap_key(self, key, _):
            return key.hex()

    settings = pe.EncryptionConfiguration("footer", column_keys={"key": ["n"]}, plaintext_footer=plaintext_footer)
    properties = pe.CryptoFactory(lambda _: Keys()).file_encryption_properties(pe.KmsConnectionConfig(), settings)
    with pytest.raises(RuntimeError, match="encrypted"):
        t.add({"n": [1]}, encryption_properties=properties)


def workbook_of(*rows):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    return workbook


def test_a_number_cell_is_not_read_like_the_text_beside_it(t):
    t.add_workbook(workbook_of(["tags", "price"], ["1,2", 1.659], ["3,4", 2.749]))
    assert t.rows("price") == [["1.659"], ["2.749"]]


def test_merged_cells_fill_their_rows_and_errors_are_null(t):
    workbook = workbook_of(["region", "n"], ["East", 1], [None, 2], ["West", "#DIV/0!"], [None, 4])
    workbook.active.merge_cells("A2:A3")
    assert "merged" in t.add_workbook(workbook)
    assert t.rows("n, region") == [[1, "East"], [2, "East"], [4, None], [None, "West"]]


def test_hidden_sheets_and_charts_are_passed_over(t):
    workbook = workbook_of(["secret"], [1])
    workbook.create_chartsheet("Chart", 0).add_chart(openpyxl.chart.BarChart())
    shown = workbook.create_sheet("Shown")
    shown.append(["n"])
    shown.append([2])
    workbook["Sheet"].sheet_state = "hidden"
    workbook.active = shown
    assert '"Shown" was loaded' in t.add_workbook(workbook)
    assert t.rows() == [[2]]
