//! Seeded properties of the parsers.

use proptest::collection::vec;
use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use sketchmo_io::{Decimal, MatrixFormat, Reader, Selection};
use sketchmo_linalg::Matrix;

use crate::{dataset, matrix, table};

fn matrices() -> impl Strategy<Value = Matrix> {
    let value = || {
        prop_oneof![POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO, (-9..9).prop_map(f64::from)]
    };
    (1..7_usize, 2..6_usize).prop_flat_map(move |(rows, columns)| {
        vec(value(), rows * columns)
            .prop_map(move |values| Matrix::from_vec(rows, columns, values).unwrap())
    })
}

fn formats() -> impl Strategy<Value = MatrixFormat> {
    select(&[MatrixFormat::Market, MatrixFormat::Npy, MatrixFormat::Csv][..])
}

fn written(format: MatrixFormat, matrix: &Matrix) -> Vec<u8> {
    let mut bytes = Vec::new();
    format.write(&mut bytes, matrix).unwrap();
    bytes
}

fn bits(matrix: &Matrix) -> Vec<u64> {
    matrix.as_slice().iter().map(|x| x.to_bits()).collect()
}

const NUMBERS: &[&str] = &["0", "1", "1", "012", "2.5", "1e3", " 7", "4294967297"];
/// Delimiters, each with a decimal mark.
const DIALECTS: &[(&str, &str)] =
    &[(",", "."), (";", "."), (";", ","), ("\t", ","), ("  ", "."), ("|", ".")];
const PIECES: &[&str] =
    &[",", ",", ";", "\n", "\n", "\"", " ", "1", "2.5", "é", "NA", "#", "3:", "-"];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn written_matrices_read_back_to_the_same_bits(original in matrices(), format in formats()) {
        let read = matrix(&Reader::new(), written(format, &original)).unwrap();
        prop_assert_eq!(read.nrows(), original.nrows());
        prop_assert_eq!(bits(&read), bits(&original));
    }

    #[test]
    fn plain_rows_give_the_same_data_set_as_rows_with_a_comment(
        cells in vec(vec(select(NUMBERS), 4), 1..6),
        odd in select(&["3", "3", "3", "-3", "", "x", "inf", "3,3"][..]),
        selection in select(vec![
            Selection::new(),
            Selection::new().target(["a", "c"]),
            Selection::new().drop(["a"]).weights("b"),
            Selection::new().features(["c", "a"]).classify(true),
            Selection::new().categorical(["b"]),
        ]),
    ) {
        let rows: String = cells.iter().map(|row| row.join(",") + "\n").collect();
        let read = |end: &str| {
            let text = format!("a,b,c,d\n{rows}{odd},1,2,3\n{end}");
            dataset(text, &selection).map_err(|error| error.to_string())
        };
        prop_assert_eq!(read(""), read("# the end\n"));
    }

    #[test]
    fn the_dialect_does_not_change_the_numbers(
        original in matrices(),
        (delimiter, decimal) in select(DIALECTS),
        end in select(&["\n", "\r\n", "\r", "\n\n"][..]),
        quote in select(&["", "\""][..]),
        title in select(&["", "Results\n\n", "# note\n"][..]),
        header: bool,
    ) {
        let line = |cell: &dyn Fn(usize) -> String| {
            let quoted = |j| format!("{quote}{}{quote}", cell(j));
            (0..original.ncols()).map(quoted).collect::<Vec<_>>().join(delimiter) + end
        };
        let mut text = title.to_owned();
        if header {
            text += &line(&|j| format!("x{j}"));
        }
        for i in 0..original.nrows() {
            text += &line(&|j| format!("{:?}", original[(i, j)]).replace('.', decimal));
        }

        let read = matrix(&Reader::new(), &text).map_err(|error| error.to_string());
        prop_assert_eq!(read, Ok(original), "{}", text);
    }

    #[test]
    fn libsvm_holds_the_entries_that_are_not_zero(original in matrices()) {
        let last = original.ncols() - 1;
        let line = |i| {
            let stored = (0..=last).filter(|&j| j == last || original[(i, j)] != 0.0);
            let pair = |j: usize| format!(" {}:{:?}", j + 1, original[(i, j)]);
            let pairs: String = stored.map(pair).collect();
            format!("{i}{pairs}\n")
        };
        let text: String = (0..original.nrows()).map(line).collect();
        prop_assert_eq!(dataset(text, &Selection::new()).unwrap().features, original);
    }

    #[test]
    fn damaged_matrices_are_refused_by_name_or_finite(
        original in matrices(),
        format in formats(),
        damage in vec(any::<(Index, u8)>(), 1..4),
    ) {
        let mut bytes = written(format, &original);
        for (place, byte) in damage {
            *place.get_mut(&mut bytes) = byte;
        }
        match matrix(&Reader::new().max_memory(1 << 20), bytes) {
            Ok(read) => prop_assert!(read.as_slice().iter().all(|x| x.is_finite())),
            Err(error) => prop_assert!(error.to_string().starts_with(['a'])),
        }
    }

    #[test]
    fn any_accepted_table_reads_the_same_for_prediction(
        pieces in vec(select(PIECES), 0..24),
        comma: bool,
    ) {
        let reader = if comma { Reader::new().decimal(Decimal::Comma) } else { Reader::new() };
        let notes = &mut Vec::new();
        let read = table(&reader.max_memory(1 << 20), pieces.concat());
        match read.and_then(|table| Ok((table.dataset(&Selection::new(), notes)?, table))) {
            Ok((data, table)) => {
                let inputs = table.inputs(&data.schema, None, notes).unwrap();
                prop_assert_eq!(inputs.features, data.features);
            }
            Err(error) => prop_assert!(error.to_string().starts_with("data.csv")),
        }
    }
}
