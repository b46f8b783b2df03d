//! Released checkpoints resume where they stopped, and reach NumPy's answer.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::{fixtures, record, records, sketchmo, stderr, stdout_of, text};

/// The runs stop at a residual of 1e-9, and their answers have entries of about 1.
const TOLERANCE: f64 = 1e-6;

/// The iteration at which a run says that it took up its checkpoint.
fn resumed_at(messages: &str) -> Option<u64> {
    let line = messages.lines().find(|line| line.starts_with("resuming from"))?;
    line.rsplit_once("at iteration ")?.1.parse().ok()
}

/// Resumes a copy of a checkpoint with `command`, and checks the run and its answer.
fn assert_resumes(case: &Value, mut command: Command) {
    let name = text(&case["name"]);
    let is_fit = text(&case["arguments"]).starts_with("fit");
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = folder.path().join("checkpoint");
    let result = folder.path().join(if is_fit { "model" } else { "x.csv" });
    fs::copy(fixtures().join(format!("{name}.checkpoint")), &checkpoint).unwrap();

    command.arg("--json").arg("--checkpoint").arg(&checkpoint).arg("-o").arg(&result);
    let output = command.output().unwrap();
    let messages = stderr(&output);
    let report: Value =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{name}: {messages}"));

    // A run that started again would first be seen at an earlier iteration.
    assert!(resumed_at(&messages) >= case["saved_at"].as_u64(), "{name}: {messages}");
    if case["converges"] == true {
        assert_eq!(report["stop"], "converged", "{name}: {messages}");
        assert_eq!(report["method"], case["method"], "{name}");
    }

    let numbers = if is_fit {
        stdout_of(sketchmo("predict").arg(&result).arg("new.csv"))
    } else {
        fs::read_to_string(&result).unwrap()
    };
    let found: Vec<f64> = numbers.lines().filter_map(|line| line.parse().ok()).collect();
    let problem = record("answers.jsonl", text(&case["problem"]));
    let expected: Vec<f64> = serde_json::from_value(problem["answer"].clone()).unwrap();

    assert_eq!(found.len(), expected.len(), "{name}");
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= TOLERANCE, "{name}: {found} is not {expected}");
    }
}

fn assert_all_resume(is_wanted: impl Fn(&str) -> bool) {
    let mut cases = records("checkpoints.jsonl");
    cases.retain(|case| is_wanted(text(&case["name"])));
    assert!(!cases.is_empty());

    for case in cases {
        assert_resumes(&case, sketchmo(text(&case["arguments"])));
    }
}

#[test]
fn every_checkpoint_of_solve_resumes_to_the_answer() {
    assert_all_resume(|name| name.starts_with("solve"));
}

#[test]
fn every_checkpoint_of_fit_resumes_to_the_answer() {
    assert_all_resume(|name| name.starts_with("fit") && !name.ends_with("avx2"));
}

#[test]
fn a_checkpoint_from_either_processor_is_refused_for_other_data() {
    let table = fs::read_to_string(fixtures().join("small.csv")).unwrap();
    let (header, rows) = table.split_once('\n').unwrap();
    let (first, rest) = rows.split_once('\n').unwrap();

    // One feature, and then one target, changes in its seventh decimal.
    let other_feature = format!("{header}\n{}\n{rest}", first.replacen(',', "0001,", 1));
    let other_target = format!("{header}\n{first}0001\n{rest}");

    for name in ["fit-cg", "fit-cg-avx2"] {
        for other in [&other_feature, &other_target] {
            let folder = tempfile::tempdir().unwrap();
            let saved = fs::read(fixtures().join(format!("{name}.checkpoint"))).unwrap();
            fs::write(folder.path().join("checkpoint"), &saved).unwrap();
            fs::write(folder.path().join("small.csv"), other).unwrap();

            let case = record("checkpoints.jsonl", name);
            let arguments = format!("{} --checkpoint checkpoint", text(&case["arguments"]));
            let output = sketchmo(&arguments).current_dir(&folder).output().unwrap();

            assert_eq!(output.status.code(), Some(1));
            assert!(stderr(&output).contains("other data"), "{name}: {}", stderr(&output));
            assert!(fs::read(folder.path().join("checkpoint")).unwrap() == saved);
        }
    }
}

#[test]
fn a_checkpoint_written_with_avx2_resumes_here() {
    assert_all_resume(|name| name.ends_with("avx2"));
}

#[test]
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
#[ignore = "needs valgrind, which presents a processor without AVX-512"]
fn a_checkpoint_written_with_avx512_resumes_with_avx2() {
    let case = record("checkpoints.jsonl", "fit-cg");
    let mut command = Command::new("valgrind");
    command.args(["--quiet", "--tool=none", crate::SKETCHMO]).current_dir(fixtures());
    command.args(text(&case["arguments"]).split_whitespace());
    assert_resumes(&case, command);
}
