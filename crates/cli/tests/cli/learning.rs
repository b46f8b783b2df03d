//! `fit --learn` and `predict --std`.

use std::path::Path;

use serde_json::Value;

use crate::{Folder, assert_close, smooth};

const NOISE: f64 = 0.1;

/// Rows `first..first + count` of a table in which y depends on `a`, in metres, and on `kind`. `twin`
/// repeats `a`, `idle` is irrelevant and `fixed` is constant. The noise is uniform.
fn awkward(first: usize, count: usize) -> String {
    let row = |i: usize| {
        let spread = |step: f64| (i as f64 * step).fract();
        let a = 1000.0 * spread(0.754_877_666);
        let (kind, level) = [("red", 0.0), ("green", 1.0), ("blue", -1.0)][i % 3];
        let noise = NOISE * 12f64.sqrt() * (((i * i) as f64 * 0.618_033_988_7).fract() - 0.5);
        format!(
            "{a},{a},{},7,{kind},{}\n",
            spread(0.569_840_291),
            (a / 100.0).sin() + level + noise
        )
    };
    "a,twin,idle,fixed,kind,y\n".to_owned() + &(first..first + count).map(row).collect::<String>()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn the_report_and_the_plot_name_what_matters_and_the_deviations_fit_the_errors() {
    let folder = Folder::new();
    folder.write("t.csv", awkward(0, 150)).write("new.csv", awkward(150, 100));
    let report = folder.succeed("fit t.csv --learn -o m --plot p.svg --json").json();

    let learned = &report["learned"];
    let lengths = &learned["length_scales"];
    assert_eq!(learned["kernel"], report["kernel"]);
    let errors = learned["left_out_errors"].as_object().unwrap();
    let picked = number(&errors[learned["kernel"].as_str().unwrap()]);
    assert!(errors.len() > 1 && errors.values().all(|error| picked <= number(error)), "{learned}");
    assert!((100.0..3000.0).contains(&number(&lengths["a"])), "{learned}");
    assert!(number(&lengths["idle"]) > 5.0 && number(&lengths["kind"]) > 0.0, "{learned}");
    assert!(lengths["fixed"].is_null());
    assert!((number(&learned["noise_variance"]).sqrt() / NOISE - 1.0).abs() < 0.25, "{learned}");

    let plot = folder.text("p.svg");
    assert!(plot.find(">a<").unwrap() < plot.find(">idle<").unwrap());

    let predicted = folder.succeed("predict m new.csv --std");
    assert!(predicted.stdout.starts_with("y,y_std\n"));
    let new = folder.text("new.csv");
    let truths = new.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse().unwrap());
    let square = |(pair, truth): (&[f64], f64)| ((pair[0] - truth) / pair[1]).powi(2);
    let mean_square = predicted.numbers().chunks(2).zip(truths).map(square).sum::<f64>() / 100.0;
    assert!((0.6..1.6).contains(&mean_square), "{mean_square}");
}

#[test]
fn a_resumed_fit_takes_its_kernel_from_the_checkpoint() {
    let folder = Folder::new();
    folder.write("t.csv", awkward(0, 100));
    let fit = "fit t.csv --learn --kernel matern12 --method cg --rank 4 --threads 1 --json";
    folder.succeed(&format!("{fit} -o whole"));

    folder.run(&format!("{fit} --checkpoint c --max-iterations 3")).ended(3, &["budget"]);
    let resumed = folder.run(&format!("{fit} --checkpoint c -o resumed")).ended(0, &["resuming"]);
    assert_eq!(resumed.json()["learned"]["seconds"], 0.0);
    assert!(folder.read("resumed") == folder.read("whole"));
}

#[test]
fn a_spent_time_limit_is_told() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(50));
    let outcome = folder.run("fit t.csv --learn --max-seconds 1e-9 --json");
    assert!(outcome.stderr.contains("learning was cut short"));
    assert_eq!(outcome.json()["learned"]["stop"], "budget_spent");
}

#[test]
fn flags_that_contradict_learning_or_deviations_are_refused() {
    let folder = Folder::new();
    folder.write("t.csv", awkward(0, 20));
    folder.run("fit t.csv --learn --ridge 1").ended(2, &["--ridge"]);
    folder.run("fit t.csv --learn --kernel linear").ended(2, &["length scales"]);
    folder.run("fit t.csv --learn --max-memory 1M").ended(1, &["memory"]);

    folder.succeed("fit t.csv --learn --target kind --classify -o labels");
    folder.run("predict labels t.csv --std").ended(1, &["labels"]);
    folder.succeed("fit t.csv -o m");
    folder.run("predict m t.csv --std --ridge 2").ended(1, &["holds its own"]);
}

#[test]
fn each_target_gets_its_column_and_a_dropped_row_stays_empty() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(30)).write("new.csv", "a\n0.5\nNA\n");
    folder.succeed("fit t.csv --target b,y -o m");

    let predicted = folder.succeed("predict m new.csv --std --missing drop");
    let lines: Vec<&str> = predicted.stdout.lines().collect();
    assert_eq!([lines[0], lines[2]], ["b,y,b_std,y_std", ",,,"]);
    assert_eq!(predicted.numbers().len(), 4);
}

/// A released model does not hold its ridge. The same fit of today does.
#[test]
fn released_models_get_the_deviations_of_a_new_fit() {
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/0.1.0");
    let folder = Folder::new();
    for file in ["rbf.model", "linear.model", "small.csv", "new.csv"] {
        folder.write(file, std::fs::read(released.join(file)).unwrap());
    }

    folder.succeed("fit small.csv --ridge 0.1 -o rbf");
    let expected = folder.succeed("predict rbf new.csv --std").numbers();
    let recovered = folder.run("predict rbf.model new.csv --std").ended(0, &["recovered"]);
    assert_close(&recovered.numbers(), &expected, 1e-7);

    folder.succeed("fit small.csv --kernel linear --ridge 0.1 -o linear");
    let expected = folder.succeed("predict linear new.csv --std").numbers();
    folder.run("predict linear.model new.csv --std").ended(1, &["--ridge"]);
    let given = folder.succeed("predict linear.model new.csv --std --ridge 0.1");
    assert_close(&given.numbers(), &expected, 1e-6);
}
