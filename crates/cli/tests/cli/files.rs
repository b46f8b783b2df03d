//! The files that people have, from the command line to the answer.

use std::fs;
use std::path::Path;

use crate::{Folder, assert_close};

/// A folder with copies of these fixtures of the reading crate, under their last names.
fn with_fixtures(names: &[&str]) -> Folder {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../io/tests/fixtures");
    let folder = Folder::new();
    for name in names {
        let last_name = name.rsplit('/').next().unwrap();
        folder.write(last_name, fs::read(fixtures.join(name)).unwrap());
    }
    folder
}

/// Two shops, whose sales rise by 2 a day, on the first `days` of January.
fn sales(days: u32, spell: fn(u32) -> String) -> String {
    let day = |day| format!("{0},A,{1}\n{0},B,{2}\n", spell(day), 2 * day, 2 * day + 5);
    "day,shop,sales\n".to_owned() + &(1..=days).map(day).collect::<String>()
}

#[test]
fn a_trend_over_dates_goes_on_to_a_new_day() {
    let folder = Folder::new();
    folder.write("new.csv", "day,shop\n2024-02-01,B\n");
    folder.write("iso.csv", sales(12, |day| format!("2024-01-{day:02}")));
    folder.write("settled.csv", sales(13, |day| format!("1/{day}/2024")));
    folder.write("open.csv", sales(12, |day| format!("{day}/1/2024")));

    folder.run("fit open.csv").ended(1, &["open.csv, line 4", "\"day\"", "--date-order dmy"]);
    for table in ["iso.csv", "settled.csv", "open.csv --date-order dmy"] {
        folder.succeed(&format!("fit {table} --kernel linear --ridge 1e-6 -o model"));
        assert_close(&folder.succeed("predict model new.csv").numbers(), &[69.0], 1e-3);
    }

    let kept = folder.succeed("fit iso.csv --categorical day --json");
    assert_eq!(kept.json()["features"], 12 + 2);
}

#[test]
fn a_header_of_wavelengths_is_never_a_row() {
    let folder = Folder::new();
    let rows = "0.2,0.3,0.8,1\n0.1,0.6,0.7,2\n0.2,0.1,0.3,3\n0.7,0.5,0.1,4\n";
    folder.write("spectra.csv", format!("900,902,904,906\n{rows}"));
    folder.write("new.csv", "900,902,904\n0.1,0.2,0.3\n0.5,0.5,0.5\n");

    folder.run("fit spectra.csv").ended(1, &["line 1", "--header", "--no-header"]);
    folder.succeed("fit spectra.csv --header -o model");
    assert_eq!(folder.succeed("predict model new.csv").stdout.lines().count(), 1 + 2);
}

#[test]
fn spellings_and_marks_of_missing_name_the_flag_that_keeps_them() {
    let folder = Folder::new();
    folder.write("cities.csv", "city,price\nOslo,1\nLima,2\nOSLO,3\noslo,4\n");
    folder.write("regions.csv", "region,price\nEU,1\nNA,2\nAS,3\n");

    let merged = folder.run("fit cities.csv --json");
    let merged = merged.ended(0, &["warning", r#""Oslo", "OSLO", "oslo""#, "--categorical"]);
    assert_eq!(merged.json()["features"], 2);
    assert_eq!(folder.succeed("fit cities.csv --categorical city --json").json()["features"], 4);

    folder.run("fit regions.csv").ended(1, &["line 3", "--categorical \"region\""]);
    assert_eq!(folder.succeed("fit regions.csv --categorical region --json").json()["features"], 3);
}

#[test]
fn a_system_may_have_a_title_but_no_empty_column() {
    let folder = Folder::new();
    folder.write("a.csv", "2,0,0\n0,4,0\n0,0,8\n").write("gap.csv", "2,0,\n0,4,\n0,0,\n");
    folder.write("b.csv", "Loads in kN\n\"\"\n2\n8\n24\n");

    assert_close(&folder.succeed("solve a.csv b.csv").numbers(), &[1.0, 2.0, 3.0], 1e-6);
    folder.run("solve gap.csv b.csv").ended(1, &["gap.csv", "column 3 is empty"]);
}

#[test]
fn a_table_gives_the_same_model_from_every_format() {
    let folder = with_fixtures(&[
        "formats/table.csv",
        "formats/table-snappy.parquet",
        "formats/table-polars.parquet",
        "formats/table-index.parquet",
        "formats/table-pandas.xlsx",
        "formats/table-titled.xlsx",
    ]);
    folder.succeed("fit table.csv --missing fill -o csv.model");
    let expected = folder.succeed("predict csv.model table.csv").stdout;

    for name in
        ["snappy.parquet", "polars.parquet", "index.parquet", "pandas.xlsx", "titled.xlsx:Prices"]
    {
        folder.succeed(&format!("fit table-{name} --missing fill -o other.model"));
        assert!(folder.read("other.model") == folder.read("csv.model"), "{name}");
        assert_eq!(folder.succeed(&format!("predict csv.model table-{name}")).stdout, expected);
    }
}

#[test]
fn a_matrix_and_its_vectors_come_from_the_parts_of_one_file() {
    let folder =
        with_fixtures(&["formats/system.npz", "formats/system.xlsx", "formats/matrix-bsr.npz"]);
    let solve = |files: &str| folder.succeed(&format!("solve {files} --ridge 1 --tol 1e-12"));

    // The second row, 2.5·x₂ + 7·x₆ = 2, shares no column with another, so x₂ = 2·2.5/(1 + ‖a‖²).
    let expected = solve("system.npz:A system.npz:b").numbers();
    assert_close(&expected[1..2], &[5.0 / 56.25], 1e-10);
    for files in [
        "system.xlsx:A system.xlsx:b",
        "matrix-bsr.npz system.xlsx --sheet b",
        "system.npz system.npz:b --array A --x0 system.npz:wide",
    ] {
        assert_close(&solve(files).numbers(), &expected, 1e-10);
    }

    folder.run("solve system.npz system.npz").ended(1, &["\"A\", \"b\", \"wide\"", "--array"]);
    folder.run("solve system.npz:A system.npz:b --history system.npz").ended(1, &["named twice"]);
}

#[test]
fn a_released_checkpoint_resumes_with_its_own_reading_of_the_table() {
    let folder = with_fixtures(&["version-1-text.csv", "version-1-text.checkpoint"]);
    let fit = "fit version-1-text.csv --method cg --rank 0 --tol 1e-12 --json --checkpoint";

    // The second run resumes from what the first has written.
    for _ in 0..2 {
        let resumed = folder.run(&format!("{fit} version-1-text.checkpoint"));
        let resumed = resumed.ended(0, &["each date is a category", "kept apart"]);
        assert_eq!(resumed.json()["features"], 2 + 3);
    }

    folder.run(&format!("{fit} new.checkpoint --max-iterations 1")).ended(3, &[]);
    let resumed = folder.run(&format!("{fit} new.checkpoint")).ended(0, &["resuming"]);
    assert_eq!(resumed.json()["features"], 1 + 2);
}
