//! Matrix Market, .npy and matrices in delimited text.

use std::io::Write;

use sketchmo_io::{Decimal, Reader};

use crate::{assert_refused, matrix, rows, table};

const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n";
/// The bits of 1, −2, 3 and 4 in half precision.
const HALVES: [u16; 4] = [0x3c00, 0xc000, 0x4200, 0x4400];

fn npy(descriptor: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': {descriptor}, 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

#[test]
fn lenient_matrix_market_is_read_and_repeats_are_summed() {
    let text = "%%matrixMARKET Matrix COORDINATE Real general\r\n% é\r\n\r\n 2 2 4\r\n\r\n\
                1 1 12.\r\n2 1 1.0D+03\r\n2\t2 1\r\n2 2 .5\r\n\r\n";
    assert_eq!(matrix(&Reader::new(), text).unwrap(), rows(&[[12.0, 0.0], [1000.0, 1.5]]));
}

#[test]
fn a_stored_triangle_is_mirrored() {
    for (rest, full) in [
        ("coordinate pattern symmetric\n2 2 2\n1 1\n2 1", [[1.0, 1.0], [1.0, 0.0]]),
        ("coordinate integer skew-symmetric\n2 2 1\n2 1 3", [[0.0, -3.0], [3.0, 0.0]]),
        ("array real symmetric\n2 2\n1\n2\n3", [[1.0, 2.0], [2.0, 3.0]]),
        ("array real skew-symmetric\n2 2\n5", [[0.0, -5.0], [5.0, 0.0]]),
        ("array real general\n2 2\n1\n2\n3\n4", [[1.0, 3.0], [2.0, 4.0]]),
    ] {
        assert_eq!(
            matrix(&Reader::new(), format!("%%MatrixMarket matrix {rest}")).unwrap(),
            rows(&full)
        );
    }
}

#[test]
fn bad_matrix_market_is_refused_within_a_small_budget() {
    let reader = Reader::new().max_memory(1 << 16);
    for (rest, cause) in [
        ("3 3 5\n1 1 1", "line 2: the header promises 5 entries, but the file holds 1"),
        ("3 3 1000000000000000\n1 1 1", "promises 1000000000000000 entries"),
        ("3 3 1e15\n1 1 1", "line 2: the size line"),
        ("3 3 1\n1 1 1\n2 2 1", "holds 2"),
        ("1000000000000000 3 1\n1 1 1", "a side must be"),
        ("100000000 100000000 1\n1 1 1", "needs 3.0 GiB"),
        ("3 3 1\n4 1 1", "line 3: the row index \"4\" is out of the range 1 to 3"),
        ("3 3 1\n1 0 1", "column index \"0\""),
        ("3 3 1\n1 1 nan", "line 3: \"nan\" is not a finite number"),
        ("3 3 1\n1 1 1 2", "one value"),
        ("1 1 2\n1 1 1e308\n1 1 1e308", "finite"),
    ] {
        assert_refused(matrix(&reader, format!("{GENERAL}{rest}")), &[cause]);
    }

    assert_refused(matrix(&reader, GENERAL.replace("real", "complex")), &["complex"]);
    let bare = reader.matrix_from_bytes("a.MTX", b"2 2 1\n1 1 1\n".to_vec(), &mut Vec::new());
    assert_refused(bare, &["%%MatrixMarket"]);
}

#[test]
fn npy_is_read_in_either_order_and_any_real_type() {
    let expected = rows(&[[1.0, -2.0], [3.0, 4.0]]);
    for bytes in [
        npy("'<f8'", "False", "(2, 2)", &[1.0, -2.0, 3.0, 4.0].map(f64::to_le_bytes).concat()),
        npy("'>f4'", "True", "(2, 2)", &[1.0, 3.0, -2.0, 4.0].map(f32::to_be_bytes).concat()),
        npy("'<i8'", "False", "(2, 2)", &[1, -2, 3, 4].map(i64::to_le_bytes).concat()),
        npy("'<f2'", "False", "(2, 2)", &HALVES.map(u16::to_le_bytes).concat()),
        npy("'>f2'", "False", "(2, 2)", &HALVES.map(u16::to_be_bytes).concat()),
        npy("u'|i1'", "False", "(2L, 2L)", &[1, 254, 3, 4]),
        npy("'|i1'", "False", "(2, 2)", &[1, 254, 3, 4]),
    ] {
        assert_eq!(matrix(&Reader::new(), bytes).unwrap(), expected);
    }

    for (bytes, cause) in [
        (npy("'<f8'", "False", "(1000000000, 1000000000)", &[0; 8]), "8 bytes follow"),
        (npy("'<c16'", "False", "(1,)", &[0; 16]), "not real numbers"),
        (npy("[('a', '<f8')]", "False", "(1,)", &[0; 8]), "named fields"),
        (npy("'<f8'", "False", "(1, 1, 1)", &[0; 8]), "3 dimensions"),
        (npy("'<f8'", "False", "(0, 3)", &[]), "empty"),
        (npy("'<f8'", "False", "(1,)", &f64::NAN.to_le_bytes()), "row 1, column 1 is NaN"),
    ] {
        assert_refused(matrix(&Reader::new(), bytes), &[cause]);
    }
}

#[test]
fn matrices_in_text_lose_only_their_names() {
    for text in ["1,2\n3,4", "a,b\n1,2\n3,4", ",0,1\n0,1,2\n1,3,4", "# a b\n 1.0e+00  2\n3 4\n"] {
        assert_eq!(
            matrix(&Reader::new(), text).unwrap(),
            rows(&[[1.0, 2.0], [3.0, 4.0]]),
            "{text}"
        );
    }

    for (text, line) in [
        ("NA\n2\n3\n", "line 1"),
        ("b\nabout 1\n2\n3\n", "line 2"),
        ("b\n1\n\"\"\n3\n", "line 3"),
        ("1,x\n2,3\n4,5\n", "line 1"),
    ] {
        assert_refused(matrix(&Reader::new(), text), &[line]);
    }

    assert_refused(matrix(&Reader::new(), "b\n1,5\n2,25\n"), &["--decimal comma"]);
    let column = matrix(&Reader::new().decimal(Decimal::Comma), "b\n1,5\n2,25\n");
    assert_eq!(column.unwrap().as_slice(), [1.5, 2.25]);
}

#[test]
fn input_that_expands_past_the_memory_limit_is_refused() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all("1,1\n".repeat(1 << 19).as_bytes()).unwrap();
    let packed = gzip.finish().unwrap();
    let reader = Reader::new().max_memory(1 << 20);

    assert_refused(matrix(&reader, &packed), &["--max-memory", "1.0 MiB"]);
    assert_refused(matrix(&Reader::new(), &packed[..packed.len() / 2]), &["cut short"]);
    assert_refused(table(&reader, "1 1000000:1\n".repeat(1000)), &["1000 × 1000001"]);
}

#[test]
fn gzip_may_have_several_members_and_zeros_after_each() {
    let member = |text: &str, padding: usize| {
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(text.as_bytes()).unwrap();
        [gzip.finish().unwrap(), vec![0; padding]].concat()
    };
    let padded = [member("1\n", 0), member("2\n", 3), member("3\n", 512)].concat();
    assert_eq!(matrix(&Reader::new(), &padded).unwrap().as_slice(), [1.0, 2.0, 3.0]);
    assert_refused(matrix(&Reader::new(), [padded, b"4\n".into()].concat()), &["damaged"]);
}
