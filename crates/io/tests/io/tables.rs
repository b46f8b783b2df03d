//! Tables as people save them.

use std::io::Write;

use sketchmo_io::{Decimal, Missing, Reader, Selection};

use crate::{assert_refused, dataset, rows, table};

const CLEAN: &str = "city,area,price\nMalmö,52.5,410\nOslo,1280,-3\nMalmö,0.25,7\n";

#[test]
fn every_ordinary_spelling_reads_as_the_clean_file() {
    let utf16 =
        |bytes: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(bytes).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let continental = CLEAN.replace(',', ";").replace('.', ",");

    let texts = [
        CLEAN.to_owned(),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', ", "),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n  \n,,\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replacen("Malmö", "Malmo\u{308}", 1),
        CLEAN.replace("1280", "\"1,280\"").replace('-', "−"),
        CLEAN.trim_end().to_owned(),
        continental.replace("1280", "1.280"),
        continental.replace("1280", "1\u{a0}280"),
        format!("sep=;\n{continental}"),
        format!("\u{feff}{CLEAN}"),
        format!("Sales, by city\n\n{CLEAN}"),
        format!("Sales,,\n,,\nPlace,Values,\n{CLEAN}"),
        format!("# Exported: today\n# Source: a, b, c\n{CLEAN}# end\n"),
        format!("```csv\n{CLEAN}```\n"),
        format!("# {CLEAN}"),
        ",city,area,price\n0,Malmö,52.5,410\n1,Oslo,1280,-3\n2,Malmö,0.25,7\n".to_owned(),
        "city area price\n\"1\" \"Malmö\" 52.5 410\n\"2\" \"Oslo\" 1280 -3\n\
         \"3\" \"Malmö\" .25 7\n"
            .to_owned(),
        "\"city\",\"area\",\"price\"\n\"Malmö\",\"52,5\",410\n\
         Oslo,1280,-3\nMalmö,\"0,25\",7"
            .to_owned(),
    ];
    let binary: [Vec<u8>; 5] = [
        utf16(u16::to_le_bytes, &format!("\u{feff}{CLEAN}")),
        utf16(u16::to_be_bytes, &format!("\u{feff}{CLEAN}")),
        utf16(u16::to_le_bytes, CLEAN),
        CLEAN.chars().map(|letter| letter as u8).collect(),
        gzip.finish().unwrap(),
    ];

    let clean = dataset(CLEAN, &Selection::new()).unwrap();
    assert_eq!(clean.features, rows(&[[1.0, 0.0, 52.5], [0.0, 1.0, 1280.0], [1.0, 0.0, 0.25]]));
    assert_eq!(clean.targets.as_slice(), [410.0, -3.0, 7.0]);
    for bytes in texts.map(String::into_bytes).into_iter().chain(binary) {
        let read = dataset(&bytes, &Selection::new()).map_err(|error| error.to_string());
        assert_eq!(read.as_ref(), Ok(&clean), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_table_without_a_header_keeps_its_first_row() {
    for text in ["a,1,2\nb,3,4\n", "Report\n\na,1,2\nb,3,4\n", "#00f,1,2\n#f00,3,4\n"] {
        let data = dataset(text, &Selection::new()).unwrap();
        assert_eq!(data.features, rows(&[[1.0, 0.0, 1.0], [0.0, 1.0, 3.0]]), "{text}");
        assert_eq!(data.schema.targets(), ["column3"]);
    }

    for text in ["a,x\nb,y\na,y\nb,x\n", "k,label\na,x\nb,y\na,y\nb,x\n"] {
        let only_words = dataset(text, &Selection::new().classify(true)).unwrap();
        assert_eq!(only_words.targets.as_slice(), [-1.0, 1.0, 1.0, -1.0]);
    }
}

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    let cases: [(&[u8], &str, Reader, &[f64]); 7] = [
        (
            b"x;y\n1,234;1\n2,500;2\n",
            "--decimal",
            Reader::new().decimal(Decimal::Comma),
            &[1.234, 2.5],
        ),
        (
            b"x;y\n1.234;1\n2.500;2\n",
            "--decimal",
            Reader::new().decimal(Decimal::Comma),
            &[1234.0, 2500.0],
        ),
        (b"400,y\n1,2\n3,4\n", "--header", Reader::new().header(true), &[1.0, 3.0]),
        (b"0,1,2\n.5,1,2\n", "--no-header", Reader::new().header(false), &[0.0, 0.5, 1.0, 1.0]),
        (b"x,y\nkg,m\n1,2\n3,4\n", "--skip-lines 2", Reader::new().skip_lines(2..=2), &[1.0, 3.0]),
        (
            b"k,y\na,1\na,2\nTotal,3\n",
            "--skip-lines 4",
            Reader::new().skip_lines(4..=4),
            &[1.0, 1.0],
        ),
        (b"\xf6\xe5\xed\xe0,y\n5,2\n", "--encoding", Reader::new().encoding("cp1251"), &[5.0]),
    ];
    for (bytes, flag, reader, features) in cases {
        assert_refused(dataset(bytes, &Selection::new()), &[flag, "line"]);
        let data = table(&reader, bytes).unwrap().dataset(&Selection::new(), &mut Vec::new());
        assert_eq!(data.unwrap().features.as_slice(), features);
    }
}

#[test]
fn a_bad_cell_in_a_numeric_column_is_placed_and_never_a_category() {
    for cell in ["", "NA", "?", "NaN", "inf", "-Infinity", "1e999", "#DIV/0!", "about 3"] {
        for end in ["\n", "\r\n", "\r"] {
            let text =
                format!("k,x,y\n\"two\nlines\",1,2\n\nb,{cell},4\nb,5,6\n").replace('\n', end);
            assert_refused(
                dataset(text, &Selection::new()),
                &["data.csv, line 5, column \"x\"", cell],
            );
        }

        let first = format!("x,y\n{cell},4\n1,2\n5,6\n");
        assert_refused(dataset(first, &Selection::new()), &["line 2, column \"x\""]);
        let target = format!("x,y\n1,2\n4,{cell}\n5,6\n");
        assert_refused(dataset(target, &Selection::new()), &["line 3, column \"y\""]);
    }
}

#[test]
fn malformed_tables_are_refused_with_the_cause() {
    for (text, cause) in [
        ("", "the file is empty"),
        ("\n \n", "no table"),
        ("x,y\n", "no rows"),
        ("x,y\n1,2\n3\n4,5\n6,7\n", "line 3: the row has 1 cell"),
        ("x,y\n1,2\n3,4,5\n4,5\n6,7\n", "line 3: the row has 3 cells"),
        ("x,y\n7,5,2,5\n3,5,4,5\n", "the header has 2 names"),
        ("x,y\n1,a\n2,\"b\n3,c\n", "line 3: a quote is opened"),
        ("x,y\n1,a\n2,\"b\n3,\"c\n", "line 3: a quote is opened"),
        ("x,y\n1,a\n2,b\n", "--classify"),
        ("x,z,y\n1,,2\n3,,4\n", "column \"z\": the column has no values"),
        ("x,y\n1 kg,1\n2 kg,1\n3 kg,1\n", "numbers written like \"1 kg\""),
        ("x,y\n$1,1\n$2.50,1\n$3,1\n", "numbers written like \"$1\""),
        ("x\n1\n2\n", "no column is left as a feature"),
        ("[{\"x\": 1}]", "JSON"),
        ("PK\x03\x04", ".xlsx"),
    ] {
        assert_refused(dataset(text, &Selection::new()), &[cause]);
    }
    assert_refused(
        dataset("1,".repeat(1 << 21), &Selection::new()),
        &["over the limit of 1048576"],
    );
}

#[test]
fn a_column_of_identifiers_names_the_flag_that_drops_it() {
    let text: String = (0..30).map(|i| format!("id{},{i},1\n", i.min(28))).collect();
    let text = format!("who,x,y\n{text}");
    assert_refused(dataset(&text, &Selection::new()), &["column \"who\"", "--drop \"who\""]);
    assert_eq!(dataset(&text, &Selection::new().drop(["who"])).unwrap().features.ncols(), 1);
}

#[test]
fn whatever_is_guessed_or_left_out_is_noted() {
    let cases: [(&[u8], &str); 6] = [
        (b"Sales\n\nx,y\n1,2\n3,4\n", "below the title \"Sales\""),
        (b",x,y\n0,1,2\n1,3,4\n", "row index"),
        (b"1,2\n3,4\n", "no header"),
        (b"x,x,y\n1,2,3\n", "\"x.1\""),
        (b"gr\xf6\xdfe,y\n1,2\n", "Windows-1252"),
        (b"remark,y\nok,2\nok,3\n", "the same in every row"),
    ];
    for (bytes, part) in cases {
        let mut notes = Vec::new();
        let table = Reader::new().table_from_bytes("t", bytes.into(), &mut notes).unwrap();
        table.dataset(&Selection::new(), &mut notes).unwrap();
        assert!(matches!(&notes[..], [note] if note.contains(part)), "{notes:?}");
    }
}

#[test]
fn columns_are_chosen_by_name_or_position() {
    let text = "a,Big B,c,w\n1,2,7,0.5\n4,5,9,2\n";
    let data = dataset(text, &Selection::new().weights("w")).unwrap();
    assert_eq!((data.targets.as_slice(), data.weights), (&[7.0, 9.0][..], Some(vec![0.5, 2.0])));

    let chosen = Selection::new().target(["big_b", "1"]).features(["c"]).categorical(["c"]);
    let data = dataset(text, &chosen).unwrap();
    assert_eq!(data.targets, rows(&[[2.0, 1.0], [5.0, 4.0]]));
    assert_eq!(data.features, rows(&[[1.0, 0.0], [0.0, 1.0]]));

    assert_refused(dataset(text, &Selection::new().target(["z"])), &["\"z\"", "\"Big B\""]);
    assert_refused(
        dataset(text, &Selection::new().target(["a"]).drop(["a"])),
        &["again by --drop"],
    );
    assert_refused(
        dataset("x,y,w\n1,2,-1\n", &Selection::new().weights("w")),
        &["line 2", "negative"],
    );
}

#[test]
fn missing_values_are_dropped_or_filled_on_request() {
    let text = "k,x,y\na,1,1\n,NA,2\nb,5,3\nb,100,\n";
    let dropped = dataset(text, &Selection::new().missing(Missing::Drop)).unwrap();
    assert_eq!(dropped.features, rows(&[[1.0, 0.0, 1.0], [0.0, 1.0, 5.0]]));

    let filled = dataset(text, &Selection::new().missing(Missing::Fill)).unwrap();
    assert_eq!(filled.features, rows(&[[1.0, 0.0, 1.0], [0.0, 0.0, 3.0], [0.0, 1.0, 5.0]]));

    let new = table(&Reader::new(), "k,x\na,\nb,2\n").unwrap();
    let inputs = new.inputs(&filled.schema, None, &mut Vec::new()).unwrap();
    assert_eq!(inputs.features.col(2), [3.0, 2.0]);
    assert_refused(new.inputs(&dropped.schema, None, &mut Vec::new()), &["line 2", "--missing"]);
}

#[test]
fn labels_become_one_against_all_targets() {
    let classify = Selection::new().classify(true);
    let three = dataset("x,y\n1,10\n2,9.0\n3,+2\n4,9\n", &classify).unwrap();
    assert_eq!(three.schema.classes().unwrap(), ["2", "9", "10"]);
    assert_eq!(three.targets.col(1), [-1.0, 1.0, -1.0, 1.0]);

    let two = dataset("x,y\n1,TRUE\n2,false\n3,True\n", &classify).unwrap();
    assert_eq!(two.targets.as_slice(), [1.0, -1.0, 1.0]);
    assert_refused(dataset("x,y\n1,a\n2,a\n", &classify), &["the same label"]);
}

#[test]
fn new_tables_are_matched_by_name_or_else_by_position() {
    let schema = dataset(CLEAN, &Selection::new()).unwrap().schema;
    let read =
        |text: &str, notes: &mut _| table(&Reader::new(), text)?.inputs(&schema, None, notes);
    for text in
        ["AREA,note,City\n3,x,Oslo\n", "city,area,price\nOslo,3,\n", "Oslo,3\n", "Oslo,3,9\n"]
    {
        assert_eq!(
            read(text, &mut Vec::new()).unwrap().features.as_slice(),
            [0.0, 1.0, 3.0],
            "{text}"
        );
    }

    let mut notes = Vec::new();
    assert_eq!(
        read("city,area\nRiga,3\n", &mut notes).unwrap().features.as_slice(),
        [0.0, 0.0, 3.0]
    );
    assert!(notes[0].contains("unseen") && notes[0].contains("\"Riga\""), "{notes:?}");
    assert_refused(read("city,size\nOslo,3\n", &mut notes), &["needs \"area\"", "\"size\""]);
    assert_refused(read("1,2,3,4\n", &mut notes), &["4 columns"]);
}

#[test]
fn libsvm_files_match_by_index_and_leave_out_zeros() {
    let data =
        dataset("# note\n+1 0:2 2:0.5\n-1\n3 qid:1 1:-4 # why\n", &Selection::new()).unwrap();
    assert_eq!(data.features, rows(&[[2.0, 0.0, 0.5], [0.0; 3], [0.0, -4.0, 0.0]]));
    assert_eq!(data.targets.as_slice(), [1.0, -1.0, 3.0]);

    let new = table(&Reader::new(), "0 1:7\n").unwrap();
    assert_eq!(
        new.inputs(&data.schema, None, &mut Vec::new()).unwrap().features.as_slice(),
        [0.0, 7.0, 0.0]
    );

    for (line, cause) in [
        ("1 2:1 2:3", "twice"),
        ("1 2:nan", "finite"),
        ("1 99999999999:1", "limit"),
        ("1 x", "index:value"),
    ] {
        assert_refused(table(&Reader::new(), format!("1 1:1\n{line}\n")), &[cause, "line 2"]);
    }
}

#[test]
fn libsvm_lists_of_labels_become_one_target_for_each_label() {
    let text = "1,10\n1,3 1:0.5\n10 2:1\n 1:2\n";
    for classify in [false, true] {
        let data = dataset(text, &Selection::new().classify(classify)).unwrap();
        assert_eq!(data.schema.targets(), ["label1", "label3", "label10"]);
        assert_eq!(data.features, rows(&[[0.0, 0.0], [0.5, 0.0], [0.0, 1.0], [2.0, 0.0]]));
        let signs = [[1.0, -1.0, 1.0], [1.0, 1.0, -1.0], [-1.0, -1.0, 1.0], [-1.0; 3]];
        assert_eq!(data.targets, rows(&signs));
    }

    let one = dataset(text, &Selection::new().target(["label3"])).unwrap();
    assert_eq!(one.schema.feature_sources(), ["feature1", "feature2"]);
    assert_refused(dataset("1,2 1:1\n0.5 1:2\n", &Selection::new()), &["line 2", "whole number"]);
}
