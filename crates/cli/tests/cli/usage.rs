//! Help, mistakes on the command line, and outputs that cannot be written.

use crate::{Folder, Outcome, smooth};

#[test]
fn every_example_in_the_help_is_a_valid_command() {
    let folder = Folder::new();
    for command in ["", "fit", "predict", "solve"] {
        let help = folder.succeed(&format!("{command} --help")).stdout;
        let examples = help.split_once("Examples:").unwrap().1.lines();
        let examples: Vec<_> = examples.filter_map(|line| line.split_once("sketchmo ")).collect();
        assert!(examples.len() > 1);
        for (_, example) in examples {
            // The flags are accepted, and only then is the file missed.
            folder.run(example.split('#').next().unwrap()).ended(1, &["cannot read"]);
        }
    }
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert!(
            Folder::new().succeed(&format!("completions {shell}")).stdout.contains("block-size")
        );
    }
}

#[test]
fn a_bad_flag_ends_with_status_2_and_is_named() {
    let folder = Folder::new();
    for flags in [
        "--ridge -1",
        "--gamma nan",
        "--holdout 1",
        "--kernel gauss",
        "--method magic",
        "--beta 1.5",
        "--block-size 0",
        "--threads 0",
        "--max-memory lots",
        "--degree 2",
        "--skip-lines 0",
        "--sampler magic",
    ] {
        folder.run(&format!("fit t.csv {flags}")).ended(2, &[flags.split(' ').next().unwrap()]);
    }
    folder.run("solve - -").ended(2, &["only one"]);
    folder.run("fit t.csv -o - --json").ended(2, &["only one"]);
}

#[test]
fn outputs_are_checked_before_the_input_is_read() {
    let folder = Folder::new();
    for flag in ["-o", "--checkpoint", "--history", "--plot"] {
        folder
            .run(&format!("fit absent.csv {flag} no/file"))
            .ended(1, &["cannot write no/file", "does not exist"]);
    }
    folder.run("solve absent.mtx b.csv -o x.xlsx").ended(1, &["x.xlsx", ".mtx, .npy or .csv"]);
    folder.write("t.csv", smooth(5)).run("fit t.csv -o ./t.csv").ended(1, &["overwritten"]);
    folder.run("fit t.csv -o m --checkpoint m").ended(1, &["overwritten"]);
    assert_eq!(folder.text("t.csv"), smooth(5));
}

#[test]
fn swapped_files_are_recognised() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(5)).succeed("fit t.csv -o m");
    folder.run("predict t.csv m").ended(1, &["t.csv: this is not a sketchmo model"]);
    folder.run("fit m").ended(1, &["a model or a checkpoint"]);
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(10)).write("many.csv", smooth(2000)).succeed("fit t.csv -o m");
    for arguments in
        ["predict m many.csv", "fit t.csv --json", "fit t.csv", "completions bash", "--help"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let outcome = Outcome::from(folder.command(arguments).stdout(writer).output().unwrap());
        assert_eq!(outcome.ended(0, &[]).stderr, "");
    }
}
