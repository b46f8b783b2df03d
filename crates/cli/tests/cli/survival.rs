//! Long runs that are interrupted, killed or short of disk.

use std::ffi::c_int;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::thread::sleep;
use std::time::Duration;

use libc::{SIGHUP, SIGINT, SIGTERM};

use crate::solve::second_differences;
use crate::{Folder, Outcome, smooth};

/// Thousands of small steps. With a checkpoint after each, they far outlast the sending of a signal.
const SLOW_FIT: &str = "fit t.csv --ridge 0.01 --method cd --block-size 2 --batch-size 4 \
                        --momentum nag --beta adaptive --threads 2";

/// Starts a run that saves after every step, and returns once it has saved.
fn start(folder: &Folder, arguments: &str) -> Child {
    start_saving(folder, command_ignoring(folder, arguments, &[]))
}

/// A command that is started with just these signals ignored, whatever the tests inherited.
#[allow(unsafe_code)]
fn command_ignoring(folder: &Folder, arguments: &str, ignored: &'static [c_int]) -> Command {
    let set_signals = move || {
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            let action = if ignored.contains(&signal) { libc::SIG_IGN } else { libc::SIG_DFL };
            // SAFETY: neither action is a handler.
            unsafe { libc::signal(signal, action) };
        }
        Ok(())
    };
    let mut command = folder.command(arguments);
    // SAFETY: `signal` is one of the calls that are allowed between fork and exec.
    unsafe { command.pre_exec(set_signals) };
    command
}

fn start_saving(folder: &Folder, mut command: Command) -> Child {
    let saved = || std::fs::read(folder.path("c")).ok();
    let before = saved();
    let mut child =
        command.args(["--checkpoint", "c", "--checkpoint-seconds", "0"]).spawn().unwrap();
    while saved() == before {
        assert!(child.try_wait().unwrap().is_none(), "the run ended without a checkpoint");
        sleep(Duration::from_millis(2));
    }
    child
}

fn signal(child: Child, name: &str) -> Outcome {
    let sent = Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status();
    assert!(sent.unwrap().success());
    child.wait_with_output().unwrap().into()
}

/// Runs under a limit of the shell's `ulimit`.
fn limited(folder: &Folder, limit: &str, arguments: &str) -> Outcome {
    let mut shell = Command::new("sh");
    shell.args([
        "-c",
        &format!("ulimit {limit}; exec \"$0\" {arguments}"),
        env!("CARGO_BIN_EXE_sketchmo"),
    ]);
    // OpenBLAS starts its threads as it loads, and each retries for ever if its buffer is refused.
    shell.env("OPENBLAS_NUM_THREADS", "1");
    shell.current_dir(folder.path("")).output().unwrap().into()
}

#[test]
fn a_fit_that_is_signalled_and_killed_resumes_to_the_same_bits() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(150));
    let whole = folder.succeed(&format!("{SLOW_FIT} -o whole --json")).json();
    let fit = format!("{SLOW_FIT} -o resumed --json");
    folder.write("resumed", "an earlier model");

    for name in ["INT", "TERM", "HUP"] {
        let report =
            signal(start(&folder, &fit), name).ended(130, &["interrupted", "resume"]).json();
        assert_eq!(report["stop"], "interrupted");
    }
    for _ in 0..3 {
        assert_eq!(signal(start(&folder, &fit), "KILL").status, None);
    }
    assert_eq!(folder.text("resumed"), "an earlier model");

    let resumed = folder.run(&format!("{fit} --checkpoint c")).ended(0, &["resuming"]).json();
    assert_eq!(resumed["iterations"], whole["iterations"]);
    assert!(folder.read("resumed") == folder.read("whole"));
}

#[test]
fn a_signal_that_was_ignored_at_the_start_stays_ignored() {
    let cases: [(&[c_int], &str); 2] = [(&[SIGHUP], "HUP"), (&[SIGINT], "INT")];
    for (ignored, name) in cases {
        let folder = Folder::new();
        folder.write("t.csv", smooth(150));
        let fit = format!("{SLOW_FIT} --max-iterations 200 --json");

        let child = start_saving(&folder, command_ignoring(&folder, &fit, ignored));
        assert_eq!(signal(child, name).ended(3, &[]).json()["iterations"], 200);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_hangup_ends_with_status_130_though_nothing_can_be_printed() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(150));

    // Every write to this device fails, as it does to a terminal that has been closed.
    let gone = || std::fs::File::create("/dev/full").unwrap();
    let mut command = command_ignoring(&folder, SLOW_FIT, &[]);
    command.stdout(gone()).stderr(gone());

    signal(start_saving(&folder, command), "HUP").ended(130, &[]);
    folder.run(&format!("{SLOW_FIT} --checkpoint c")).ended(0, &["resuming"]);
}

#[test]
fn a_model_whose_header_would_be_too_long_is_refused_before_the_fit() {
    // The header has each name twice, and there a backslash takes four bytes.
    let folder = Folder::new();
    folder.write("t.csv", smooth(20).replacen('a', &"\\".repeat(13_000_000), 1));

    let fit = "fit t.csv --method cd --block-size 2 --checkpoint c --checkpoint-seconds 0 -o m";
    folder.run(fit).ended(1, &["t.csv", "the limit is 100 MB", "--drop"]);
    assert!(!folder.path("c").exists() && !folder.path("m").exists());
}

#[test]
fn every_method_resumes_from_a_spent_budget_to_the_same_bits() {
    for method in
        ["cd --block-size 8", "kaczmarz --block-size 16", "cdpp --block-size 8", "cg", "lsmr"]
    {
        let folder = second_differences(24);
        let solve = format!("solve A.mtx b.csv --method {method} --tol 1e-4");
        let whole = folder.succeed(&format!("{solve} --history whole.csv")).stdout;
        folder.run(&format!("{solve} --max-iterations 3 --checkpoint c")).ended(3, &[]);
        let resumed =
            folder.run(&format!("{solve} --checkpoint c --history h.csv")).ended(0, &["resuming"]);
        assert_eq!(resumed.stdout, whole, "{method}");
        assert_eq!(folder.text("h.csv").lines().count(), folder.text("whole.csv").lines().count());
    }
}

#[test]
fn a_finished_search_is_kept_in_the_checkpoint() {
    let folder = Folder::new();
    let fit = "fit t.csv --ridge 0.1,1 --method cd --block-size 8 --checkpoint c --json";
    folder.write("t.csv", smooth(50));
    let cut = folder.run(&format!("{fit} --max-iterations 9")).ended(3, &[]);

    // A second search would run its trials to the tolerance.
    assert_eq!(cut.json()["search"][0]["converged"], false);
    assert_eq!(folder.succeed(fit).json()["search"], cut.json()["search"]);
}

#[test]
fn an_interrupted_search_resumes_after_its_last_finished_trial() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(150));
    let search = SLOW_FIT.replace("0.01", "10,1e-5 --gamma 1,20") + " --json -o m";
    let whole = folder.succeed(&format!("{search} --max-passes 300")).json();
    let model = folder.read("m");

    // Without a budget, the second trial far outlasts the sending of a signal.
    let child = start(&folder, &format!("{search} --max-passes 1e9"));
    signal(child, "TERM").ended(130, &["resumes from c"]);
    let saved = folder.read("c");

    let fit = format!("{search} --max-passes 300 --checkpoint c");
    folder.run(&fit.replace("1,20", "1,30")).ended(1, &["of a run with other"]);
    assert!(folder.read("c") == saved);

    // With one pass for each, no trial that is run again could converge.
    folder.write("copy", &saved);
    let starved = folder.run(&format!("{search} --max-passes 1 --checkpoint copy")).json();
    assert_eq!(starved["search"][0]["converged"], true);
    assert_eq!(starved["search"][2]["converged"], false);

    let resumed = folder.run(&fit).ended(0, &["resuming from c at trial 2"]).json();
    assert_eq!(resumed["search"], whole["search"]);
    assert!(folder.read("m") == model);
}

#[test]
fn a_checkpoint_of_another_run_is_refused_and_kept() {
    let folder = Folder::new();
    let fit = format!("{SLOW_FIT} --checkpoint c --max-iterations 5");
    folder.write("t.csv", smooth(50)).run(&fit).ended(3, &[]);
    let saved = folder.read("c");

    folder.run(&format!("{fit} --seed 1")).ended(1, &["other settings"]);
    folder.run(&fit.replace("0.01", "0.02")).ended(1, &["of a run with other"]);
    folder
        .write("t.csv", smooth(50).replacen("\n0,0,0\n", "\n0,0,1e-9\n", 1))
        .run(&fit)
        .ended(1, &["other data"]);
    assert!(folder.read("c") == saved);

    folder.write("c", "my notes").run(&fit).ended(1, &["not a sketchmo checkpoint"]);
    assert_eq!(folder.text("c"), "my notes");
}

#[test]
fn a_write_past_the_file_size_limit_leaves_the_previous_file_whole() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(300)).succeed("fit t.csv -o m");
    folder.succeed("predict m t.csv -o p.csv");
    folder.run(&format!("{SLOW_FIT} --checkpoint c --max-iterations 5")).ended(3, &[]);

    for (name, arguments) in [
        ("m", "fit t.csv --ridge 2 -o m".to_owned()),
        ("p.csv", "predict m t.csv -o p.csv".to_owned()),
        ("c", format!("{SLOW_FIT} --checkpoint c --checkpoint-seconds 0")),
    ] {
        let before = folder.read(name);
        limited(&folder, "-f 2", &arguments).ended(1, &[&format!("cannot write {name}")]);
        assert!(folder.read(name) == before);
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 4);
}

#[cfg(target_os = "linux")]
#[test]
fn under_a_ulimit_a_fit_converges_or_is_refused_with_the_true_cause() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(4000));

    // Which limits suffice depends on the processor's cache, but the last does on any.
    let fit = "fit t.csv --gamma 30 --ridge 0.01";
    for limit in ["-v 80000", "-v 140000", "-v 200000", "-d 100000"] {
        let outcome = limited(&folder, limit, fit);
        if outcome.status != Some(0) {
            let outcome = outcome.ended(1, &[&format!("ulimit {}", &limit[..2])]);
            assert!(!outcome.stderr.contains("--max-memory"), "{}", outcome.stderr);
        }
    }
    limited(&folder, "-v 4000000", fit).ended(0, &[]);

    // The matrix alone takes 122 MiB, and at least half of that.
    limited(&folder, "-v 100000", &format!("{fit} --method direct --max-memory 8G"))
        .ended(1, &["ulimit -v", "give the process more"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_device_and_a_memory_cap_are_errors() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(5)).run("fit t.csv -o /dev/full").ended(1, &["No space left"]);
    folder.write("wide.svm", "1 1000000:1\n".repeat(300));
    limited(&folder, "-v 2000000", "fit wide.svm --threads 1").ended(0, &[]);
    limited(&folder, "-v 2000000", "fit wide.svm --threads 1 --learn").ended(1, &["needs 6.7 GiB"]);
}
