//! Tables that could be misread in silence: spellings, headers of numbers, and empty columns.

use sketchmo_io::{Dataset, Missing, Reader, Selection};

use crate::{assert_refused, dataset, matrix, rows, table};

fn noted(text: &str, selection: &Selection) -> (Dataset, String) {
    let mut notes = Vec::new();
    let data = table(&Reader::new(), text).unwrap().dataset(selection, &mut notes).unwrap();
    (data, notes.join("\n"))
}

#[test]
fn spellings_that_differ_in_case_are_one_category() {
    let text = "city,y\nOSLO,1\nOslo,2\nLima,3\noslo,4\nOslo,5\n";
    let (data, notes) = noted(text, &Selection::new());
    assert_eq!(data.features.col(1), [1.0, 1.0, 0.0, 1.0, 1.0]);
    assert_eq!(data.features.ncols(), 2);
    assert!(notes.contains(r#""Oslo", "OSLO", "oslo""#), "{notes}");
    assert!(notes.contains("--categorical \"city\""), "{notes}");

    let new = table(&Reader::new(), "city,y\nLIMA,1\noSLo,1\n").unwrap();
    let inputs = new.inputs(&data.schema, None, &mut Vec::new()).unwrap();
    assert_eq!(inputs.features, rows(&[[1.0, 0.0], [0.0, 1.0]]));

    let (apart, notes) = noted(text, &Selection::new().categorical(["city"]));
    assert_eq!(apart.features.ncols(), 4);
    assert_eq!(notes, "");
}

#[test]
fn case_is_ignored_in_any_alphabet_and_in_labels_but_not_in_one_letter() {
    for (first, second, categories) in [
        ("Malmö", "MALMÖ", 1),
        ("Straße", "STRASSE", 1),
        ("İzmir", "izmir", 1),
        ("New York", "new  york", 1),
        ("m", "M", 2),
        ("a1", "A1", 2),
    ] {
        let data = dataset(format!("k,y\n{first},1\n{second},2\n"), &Selection::new()).unwrap();
        assert_eq!(data.features.ncols(), categories, "{first}");
    }

    let labels = dataset("x,y\n1,yes\n2,No\n3,YES\n", &Selection::new().classify(true)).unwrap();
    assert_eq!(labels.schema.classes().unwrap(), ["No", "yes"]);
}

#[test]
fn a_category_that_spells_missing_names_the_flag_that_keeps_it() {
    for word in ["NA", "Na", "null"] {
        let text = format!("region,y\nEU,1\n{word},2\nAS,3\n");
        assert_refused(dataset(&text, &Selection::new()), &["line 3", "--categorical \"region\""]);
        let (_, notes) = noted(&text, &Selection::new().missing(Missing::Drop));
        assert!(notes.contains("--categorical \"region\""), "{notes}");

        let kept = dataset(&text, &Selection::new().categorical(["region"])).unwrap();
        assert_eq!(kept.features.ncols(), 3);
    }
}

#[test]
fn a_first_row_of_wavelengths_or_years_is_not_silently_data() {
    let spectra = "0.2,0.3,0.8\n0.1,0.6,0.7\n0.2,0.1,0.3\n0.7,0.5,0.1\n0.4,0.4,0.2\n";
    for text in [
        format!("900,902,904\n{spectra}"),
        format!("4000.5,3996.6,3992.8\n{spectra}"),
        format!("443,490,665\n{spectra}"),
        "land,2000,2010,2015\nNorway,4490,4889,5188\nPeru,26654,29229,30711\n".to_owned(),
    ] {
        assert_refused(dataset(&text, &Selection::new()), &["line 1", "--header", "--no-header"]);

        let rows_with = |reader: Reader| {
            let data = table(&reader, &text).unwrap().dataset(&Selection::new(), &mut Vec::new());
            data.unwrap().features.nrows()
        };
        assert_eq!(rows_with(Reader::new().header(true)), text.lines().count() - 1);
        assert_eq!(rows_with(Reader::new().header(false)), text.lines().count());
        assert_eq!(rows_with(Reader::new().version_1_rules()), text.lines().count());
    }

    for text in [spectra, "100,200,300\n110,210,310\n120,220,320\n"] {
        let (data, notes) = noted(text, &Selection::new());
        assert_eq!(data.features.nrows(), text.lines().count());
        assert!(notes.contains("no header"));
    }
}

#[test]
fn a_first_row_of_the_models_names_is_a_header() {
    let training =
        table(&Reader::new().header(true), "900,902,904,fat\n1,2,3,4\n5,6,7,9\n").unwrap();
    let schema = training.dataset(&Selection::new(), &mut Vec::new()).unwrap().schema;

    for text in [
        "900,902,904\n1,2,3\n",
        "900,902,904,fat\n1,2,3,4\n",
        "904,900,902\n3,1,2\n",
        "Spectra\n\nid;900,0;902,0;904,0\na;1;2;3\n",
        "1,2,3\n",
    ] {
        let new = table(&Reader::new().for_model(&schema), text).unwrap();
        let inputs = new.inputs(&schema, None, &mut Vec::new()).unwrap();
        assert_eq!(inputs.features, rows(&[[1.0, 2.0, 3.0]]), "{text}");
    }
}

#[test]
fn an_empty_column_of_a_matrix_is_named() {
    for (text, column) in [
        ("2,0,\n0,4,\n0,0,\n", "column 3 is empty"),
        ("a;b;\n2;0;\n0;4;\n0;0;\n", "column 3 is empty"),
        ("2,,0\n0,,4\n0,,0\n", "\"column2\": the column is empty"),
        ("a,b,c\n2,0,\n0,4,\n0,0,\n", "\"c\": the column is empty"),
    ] {
        assert_refused(matrix(&Reader::new(), text), &[column]);
    }

    // A delimiter at the end of each line.
    let mut notes = Vec::new();
    Reader::new().matrix_from_bytes("a", "2,0,\n0,4,\n".into(), &mut notes).unwrap();
    assert_eq!(notes, ["a: column 3 is empty in every row, and is left out"]);
}

#[test]
fn a_vector_is_found_below_its_titles() {
    for top in [
        "Loads in kN\n\"\"\n",
        "Loads, in kN\n\n",
        "Case 3\nRun of 2024-01-15\n\"\"\n\"\"\nload\n",
        "Loads\nload\nkN\n",
        "\"\"\n",
    ] {
        for end in ["", "\"\"\n\"\"\n"] {
            let vector = matrix(&Reader::new(), format!("{top}2\n4\n8\n{end}"));
            assert_eq!(vector.unwrap().as_slice(), [2.0, 4.0, 8.0], "{top}");
        }
    }

    let wide = matrix(&Reader::new(), "Stiffness\n\"\"\n2,0\n\"\"\n0,4\n").unwrap();
    assert_eq!(wide, rows(&[[2.0, 0.0], [0.0, 4.0]]));
}
