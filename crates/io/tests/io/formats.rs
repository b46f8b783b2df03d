//! Parquet, .xlsx and .npz, as `fixtures/formats/make.py` had other libraries write them.

use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use sketchmo_io::{Column, Dataset, Decimal, Error, Missing, Reader, Selection, StoredMatrix};
use sketchmo_linalg::Matrix;
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::{assert_refused, matrix, rows, table};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/formats").join(name)
}

/// The fixtures whose names start like this. There must be `count`.
fn fixtures(start: &str, count: usize) -> Vec<String> {
    let entries = fs::read_dir(fixture("")).unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| name.starts_with(start)).collect();
    assert_eq!(names.len(), count, "{names:?}");
    names
}

fn dataset(name: &str, selection: &Selection) -> Result<Dataset, Error> {
    let notes = &mut Vec::new();
    Reader::new().table(fixture(name), notes)?.dataset(selection, notes)
}

fn dense(reader: &Reader, name: &str) -> Result<Matrix, Error> {
    reader.dense(fixture(name), &mut Vec::new())
}

fn expected_matrix() -> Matrix {
    rows(&[
        [4.0, 0.0, -1.0, 0.0, 0.0, 0.0],
        [0.0, 2.5, 0.0, 0.0, 0.0, 7.0],
        [0.0; 6],
        [1.0, 0.0, 0.0, 3.0, 0.5, 0.0],
    ])
}

fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        zip.start_file(*name, SimpleFileOptions::default()).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// A workbook of one sheet, with this XML for its rows and one shared string.
fn workbook(rows: &str, shared: &str) -> Vec<u8> {
    let relation = |kind: &str, target: &str| {
        let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        let relation = format!(r#"<Relationship Id="r" Type="{kinds}/{kind}" Target="{target}"/>"#);
        format!("<Relationships>{relation}</Relationships>")
    };
    let sheets = r#"<workbook><sheets><sheet name="S" r:id="r"/></sheets></workbook>"#;
    zipped(&[
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/s.xml").as_bytes()),
        ("xl/workbook.xml", sheets.as_bytes()),
        ("xl/sharedStrings.xml", format!("<sst><si><t>{shared}</t></si></sst>").as_bytes()),
        (
            "xl/worksheets/s.xml",
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>").as_bytes(),
        ),
    ])
}

#[test]
fn a_table_gives_the_same_data_set_from_every_format() {
    let selection = Selection::new().missing(Missing::Fill);
    let csv = dataset("table.csv", &selection).unwrap();
    assert_eq!(csv.features.ncols(), 10);
    assert_eq!(csv.features[(0, 0)], 19_725.0);

    for name in fixtures("table-", 16) {
        let other = dataset(&name, &selection).map_err(|error| error.to_string()).unwrap();
        assert_eq!(other.features, csv.features, "{name}");
        assert_eq!(other.targets, csv.targets, "{name}");
        assert_eq!(other.schema.feature_sources(), csv.schema.feature_sources(), "{name}");

        let notes = &mut Vec::new();
        let table = Reader::new().table(fixture(&name), notes).unwrap();
        assert_eq!(table.inputs(&csv.schema, None, notes).unwrap().features, csv.features);
    }
}

#[test]
fn every_type_of_parquet_means_what_its_text_does() {
    let parquet = dataset("types.parquet", &Selection::new()).unwrap();
    assert_eq!(parquet, dataset("types.csv", &Selection::new()).unwrap());
    assert_eq!(parquet.features.col(1), [-0.0625, 1.5]);
}

#[test]
fn a_named_index_is_a_feature_only_on_request() {
    let chosen = Selection::new().features(["id"]);
    assert_eq!(dataset("table-named-index.parquet", &chosen).unwrap().features.ncols(), 6);
}

#[test]
fn a_bad_cell_or_column_is_placed() {
    let all = Selection::new();
    assert_refused(dataset("table-zstd.parquet", &all), &["column \"seen\"", "row 3", "--missing"]);
    assert_refused(
        dataset("table-titled.xlsx", &all),
        &["sheet \"Prices\", line 8, column \"seen\""],
    );
    assert_refused(dataset("nested.parquet", &all), &["column \"tags\"", "lists", "--drop"]);
    assert_eq!(dataset("nested.parquet", &all.drop(["tags"])).unwrap().targets.col(0), [3.0, 4.0]);

    let mut notes = Vec::new();
    Reader::new().table(fixture("formula.xlsx"), &mut notes).unwrap();
    assert!(notes[0].contains("line 3: a formula has no stored value"), "{notes:?}");
}

#[test]
fn a_matrix_is_the_same_in_every_layout() {
    for name in fixtures("matrix-", 8) {
        assert_eq!(dense(&Reader::new(), &name).unwrap(), expected_matrix(), "{name}");
    }
    for name in fixtures("vector-", 2) {
        let vector = dense(&Reader::new(), &name).unwrap();
        assert_eq!(vector, Matrix::column(vec![0.0, 2.5, 0.0, 0.0, 0.0, 7.0]), "{name}");
    }

    let stored = Reader::new().matrix(fixture("matrix-csc.npz"), &mut Vec::new());
    assert!(matches!(stored, Ok(StoredMatrix::Sparse(_))));
}

#[test]
fn several_arrays_or_sheets_are_listed_until_one_is_picked() {
    let any = Reader::new();
    assert_refused(dense(&any, "system.npz"), &["\"A\", \"b\"", "--array NAME", "npz:NAME"]);
    assert_refused(dense(&any, "system.xlsx"), &["\"A\", \"b\"", "--sheet NAME", "xlsx:NAME"]);

    let picking = Reader::new().array("A").sheet("1");
    for file in ["system.npz", "system.xlsx"] {
        assert_eq!(dense(&picking, file).unwrap(), expected_matrix());
        let b = dense(&picking, &format!("{file}:b")).unwrap();
        assert_eq!(b.as_slice(), [1.0, 2.0, 3.0, 4.0]);
        assert_refused(dense(&any, &format!("{file}:c")), &["is called \"c\"", "\"A\""]);
    }

    let joined = dataset("system.npz:A,b", &Selection::new()).unwrap();
    assert_eq!(joined.features, expected_matrix());
    assert_refused(dense(&any, "system.npz:A,wide"), &["\"wide\" has 6 rows"]);
    assert_refused(dense(&any, "table.csv:A"), &["only .xlsx and .npz"]);
}

#[test]
fn numbers_stored_as_text_do_not_change_those_stored_as_numbers() {
    let cells = r#"<row><c><v>1.234</v></c><c t="s"><v>0</v></c><c t="s"><v>0</v></c></row>"#;
    let book = workbook(&cells.repeat(2), "2,5");
    assert_refused(matrix(&Reader::new(), &book), &["\"2,5\"", "--decimal"]);

    let read = matrix(&Reader::new().decimal(Decimal::Comma), &book).unwrap();
    assert_eq!(read, rows(&[[1.234, 2.5, 2.5]; 2]));
}

#[test]
fn columns_in_memory_mean_what_their_text_does() {
    let columns = vec![
        ("day".to_owned(), Column::text(["1970-01-02", ""])),
        ("y".to_owned(), Column::numbers(vec![1.0, 2.0])),
    ];
    let fill = Selection::new().missing(Missing::Fill);
    let notes = &mut Vec::new();
    let read = Reader::new().table_from_columns("frame", columns.clone(), notes).unwrap();
    let expected = crate::dataset("day,y\n1970-01-02,1\n,2\n", &fill).unwrap();
    assert_eq!(read.dataset(&fill, notes).unwrap(), expected);

    let ragged = [columns, vec![("z".to_owned(), Column::numbers(vec![1.0]))]].concat();
    assert_refused(Reader::new().table_from_columns("frame", ragged, notes), &["\"z\"", "1 row"]);
}

#[test]
fn files_that_expand_past_the_limit_are_refused() {
    let small = Reader::new().max_memory(1 << 20);
    let read = |reader: &Reader, name| reader.table(fixture(name), &mut Vec::new());
    assert_refused(read(&Reader::new(), "many-rows.parquet"), &["512.0 MiB", "--max-memory"]);
    assert_refused(read(&Reader::new().max_memory(1 << 24), "long-text.parquet"), &["16.0 MiB"]);
    assert_refused(read(&Reader::new(), "absurd.npz"), &["a side must be"]);

    let zeros = vec![b'0'; 2 << 20];
    let shared_cells = r#"<row><c t="s"><v>0</v></c></row>"#.repeat(1000);
    let far_apart = r#"<row><c><v>1</v></c></row>"#.repeat(1000) + r#"<c r="XFD1"><v>1</v></c>"#;
    for bytes in [
        zipped(&[("a.npy", &zeros)]),
        zipped(&[("a.csv", &zeros)]),
        workbook(&" ".repeat(2 << 20), ""),
        workbook(&shared_cells, &"a".repeat(10_000)),
        workbook(&far_apart, ""),
    ] {
        assert_refused(table(&small, bytes), &["--max-memory", "1.0 MiB"]);
    }
}

#[test]
fn an_archive_is_held_to_the_sizes_that_it_claims() {
    // The unpacked size stands 24 bytes into the member's entry in the directory.
    let claiming = |size: u32| {
        let mut bytes = zipped(&[("a.csv", &[b'1'; 1000])]);
        let entry = bytes.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap();
        bytes[entry + 24..][..4].copy_from_slice(&size.to_le_bytes());
        table(&Reader::new(), bytes)
    };
    assert_refused(claiming(4_000_000_000), &["expands", "512.0 MiB"]);
    assert_refused(claiming(10), &["damaged"]);
    assert_refused(claiming(2000), &["damaged"]);
}

#[test]
fn a_parquet_file_is_held_to_the_depth_and_the_counts_that_it_claims() {
    // A version, and a list of 100,000 groups called "a" with one child each.
    let groups = b"\x35\x00\x18\x01a\x15\x02\x00".repeat(100_000);
    let footer = [b"\x15\x02\x19\xfc\xa0\x8d\x06", &groups[..], b"\x00"].concat();
    let deep = [b"PAR1", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    assert_refused(table(&Reader::new(), deep), &["nested too deeply"]);

    // The five cities' lengths are in blocks of 128 in 4 parts. Each run of them claims 2³⁵ − 1.
    for (name, runs) in [("table-deltas-1.0.parquet", 1), ("table-deltas-2.0.parquet", 2)] {
        let whole = fs::read(fixture(name)).unwrap();
        let starts_run = |at: &usize| whole[*at..].starts_with(b"\x80\x01\x04\x05");
        let starts: Vec<_> = (0..whole.len()).filter(starts_run).take(runs).collect();
        assert_eq!(starts.len(), runs);

        for start in starts {
            let mut absurd = whole.clone();
            absurd[start + 3..][..5].copy_from_slice(b"\xff\xff\xff\xff\x7f");
            assert_refused(table(&Reader::new(), absurd), &["\"city\"", "claims more"]);
        }
    }
}

#[test]
fn a_sparse_matrix_stays_sparse_as_a_table() {
    let market = |size: &str, entries: &str| {
        format!("%%MatrixMarket matrix coordinate real general\n{size}\n{entries}")
    };
    let features = "1 1 2\n3 1000000 4\n";
    let whole = market("3 1000001 4", &format!("{features}1 1000001 7\n2 1000001 8\n"));

    let notes = &mut Vec::new();
    let training = table(&Reader::new().keep_sparse(), &whole).unwrap();
    let data = training.dataset(&Selection::new(), notes).unwrap();
    let rows = data.sparse_features.unwrap();
    let entries: Vec<_> = (0..3).map(|row| Vec::from_iter(rows.row(row))).collect();
    assert_eq!(entries, [vec![(0, 2.0)], vec![], vec![(999_999, 4.0)]]);
    assert_eq!(data.targets.as_slice(), [7.0, 8.0, 0.0]);

    let reader = Reader::new().for_model(&data.schema);
    for new in [whole, market("3 1000000 2", features)] {
        let inputs = table(&reader, new).unwrap().inputs(&data.schema, None, notes).unwrap();
        assert_eq!(inputs.sparse_features.as_ref(), Some(&rows));
    }
    assert_refused(table(&reader, market("3 5 1", "1 1 2\n")), &["5 columns", "takes 1000000"]);
}

#[test]
fn a_file_that_is_cut_or_damaged_is_read_or_refused_by_name() {
    let reader = Reader::new().max_memory(1 << 22);
    for name in ["table-zstd.parquet", "table-plain.parquet", "formula.xlsx", "matrix-bsr.npz"] {
        let whole = fs::read(fixture(name)).unwrap();
        assert_refused(table(&reader, &whole[..whole.len() / 2]), &["cut short"]);

        for at in (0..whole.len()).step_by(23) {
            let mut damaged = whole.clone();
            damaged[at] ^= 1 << (at % 8);
            if let Err(error) = table(&reader, damaged) {
                assert!(error.to_string().starts_with("data.csv"), "{error}");
            }
        }
    }
}
