//! The command under Open MPI's `mpirun`.

use std::process::{Command, Stdio};
use std::time::Duration;

use crate::{Folder, Outcome, assert_close};

/// A rough function of six features, on a number of rows that 2, 3 and 4 do not divide.
fn table(folder: &Folder) {
    let row = |i: usize| {
        let x =
            [2.0, 3.0, 5.0, 7.0, 11.0, 13.0].map(|prime: f64| (i as f64 * prime.sqrt()).fract());
        format!("{},{}\n", x.map(|x| x.to_string()).join(","), (9.0 * x[0] * x[1]).sin() + x[2])
    };
    folder.write("t.csv", "a,b,c,d,e,f,y\n".to_owned() + &(0..1501).map(row).collect::<String>());
}

/// `mpirun` with a program for each `(ranks, arguments)`. A hang ends as a failure.
fn mpirun(folder: &Folder, programs: &[(usize, &str)]) -> Command {
    let mut command = Command::new("mpirun");
    command.args([
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        "--timeout",
        "120",
    ]);
    command.args(["--mca", "mpi_yield_when_idle", "1"]);

    for (place, (ranks, arguments)) in programs.iter().enumerate() {
        command.args((place > 0).then_some(":")).args(["-n", &ranks.to_string()]);
        command.arg(env!("CARGO_BIN_EXE_sketchmo")).args(arguments.split_whitespace());
    }
    command
        .current_dir(&folder.0)
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

fn run(folder: &Folder, programs: &[(usize, &str)]) -> Outcome {
    mpirun(folder, programs).output().unwrap().into()
}

const FIT: &str = "fit t.csv --ridge 0.05 --tol 1e-9 --threads 1 --json";

fn predictions(folder: &Folder, model: &str) -> Vec<f64> {
    folder.succeed(&format!("predict {model} t.csv")).numbers()
}

fn reference(folder: &Folder) -> Vec<f64> {
    table(folder);
    folder.succeed(&format!("{FIT} --method direct -o direct"));
    predictions(folder, "direct")
}

#[test]
fn any_number_of_ranks_predicts_as_a_direct_solve() {
    let folder = Folder::new();
    let expected = reference(&folder);
    let paper = "--method cd --sampler uniform --block-size 64 --batch-size 5 --beta simple";
    let others = [
        "--method neighbour-cg",
        "--method cg --rank 100",
        "--method chained-cd",
        "--method cdpp --batch-size 4",
    ];
    let runs = (1..=4)
        .flat_map(|ranks| [(ranks, ""), (ranks, paper)])
        .chain(others.map(|flags| (3, flags)));

    for (ranks, flags) in runs {
        // One JSON object parses only if one rank printed.
        let report = run(&folder, &[(ranks, &format!("{FIT} {flags} -o m"))]).ended(0, &[]).json();
        assert_eq!(report["ranks"], ranks);
        assert_eq!(report["collectives"].as_u64() > Some(0), ranks > 1);
        assert_close(&predictions(&folder, "m"), &expected, 1e-7);
    }
}

#[test]
fn ranks_score_a_search_and_a_holdout_as_one_process_does() {
    let folder = Folder::new();
    table(&folder);
    let fit = format!("{FIT} --gamma 0.1,0.3 --holdout 0.2 --checkpoint c");
    let scores = |report: serde_json::Value| {
        [&report["holdout"], &report["search"][0], &report["search"][1]]
            .map(|scored| scored["rmse"].as_f64().unwrap())
    };

    let shared = scores(run(&folder, &[(3, &fit)]).ended(0, &[]).json());
    assert_close(&shared, &scores(folder.succeed(&format!("{fit}2")).json()), 1e-7);
}

#[test]
fn a_failure_on_any_rank_ends_all_with_one_message() {
    let folder = Folder::new();
    table(&folder);

    let good = "fit t.csv --threads 1";
    let missing = "fit none.csv --threads 1";
    let cases: [(&[(usize, &str)], &str); 4] = [
        (&[(3, missing)], "none.csv"),
        (&[(1, good), (1, missing)], "on rank 1"),
        (&[(1, good), (1, "fit t.csv --threads 1 --ridge 2")], "different between processes"),
        (&[(2, "fit t.csv --threads 1 -o no/such/folder")], "no/such"),
    ];

    for (programs, cause) in cases {
        let outcome = run(&folder, programs).ended(1, &[cause]);
        assert_eq!(outcome.stderr.matches("error: ").count(), 1, "{}", outcome.stderr);
    }
    run(&folder, &[(2, &format!("{FIT} --method cg --rank 0 --max-iterations 1"))])
        .ended(3, &["budget"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_run_whose_rank_was_killed_resumes_on_another_number_of_ranks() {
    let folder = Folder::new();
    let expected = reference(&folder);
    let fit = format!(
        "{FIT} --method cd --block-size 16 --batch-size 4 --beta simple --checkpoint c -o m"
    );

    let mut launcher =
        mpirun(&folder, &[(2, &format!("{fit} --checkpoint-seconds 0.01"))]).spawn().unwrap();
    while !folder.path("c").exists() {
        assert!(launcher.try_wait().unwrap().is_none(), "the run ended without a checkpoint");
        std::thread::sleep(Duration::from_millis(1));
    }

    let children = Command::new("pgrep").args(["-P", &launcher.id().to_string()]).output().unwrap();
    let rank = String::from_utf8(children.stdout).unwrap().lines().last().unwrap().to_owned();
    assert!(Command::new("kill").args(["-KILL", &rank]).status().unwrap().success());
    assert!(!launcher.wait().unwrap().success());
    assert!(!folder.path("m").exists());

    run(&folder, &[(3, &fit)]).ended(0, &["resuming"]);
    assert_close(&predictions(&folder, "m"), &expected, 1e-7);
}

#[test]
fn ranks_that_do_not_have_the_same_checkpoint_stop_with_a_message() {
    let folder = Folder::new();
    table(&folder);
    let fit = |checkpoint: &str| format!("{FIT} --method cd --checkpoint {checkpoint}");
    folder.run(&format!("{} --max-iterations 2", fit("early"))).ended(3, &[]);
    folder.run(&format!("{} --max-iterations 4", fit("late"))).ended(3, &[]);
    let saved = folder.read("early");

    for (first, second, cause) in [
        ("early", "late", "ranks 0 and 1 have different checkpoints"),
        ("early", "none", "rank 1 finds no checkpoint"),
        ("none", "late", "rank 0 finds no checkpoint"),
    ] {
        run(&folder, &[(1, &fit(first)), (1, &fit(second))]).ended(1, &[cause, "all ranks share"]);
    }
    assert!(folder.read("early") == saved && !folder.path("none").exists());
}
