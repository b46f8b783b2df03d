//! `fit` and `predict`.

use std::fs::File;

use crate::{Folder, Outcome, assert_close, smooth};

const RAW: &str = "--no-standardize --no-intercept --tol 1e-12";

#[test]
fn two_points_give_the_hand_solution() {
    let folder = Folder::new();
    folder.write("t.csv", "x,y\n1,1\n2,2\n").write("new.csv", "x\n3\n");

    // The linear kernel is ridge regression through 0: the slope is Σwxy / (Σwx² + ridge).
    folder.succeed(&format!("fit t.csv --kernel linear -o m {RAW}"));
    let predicted = folder.succeed("predict m new.csv");
    assert!(predicted.stdout.starts_with("y\n"));
    assert_close(&predicted.numbers(), &[3.0 * 5.0 / 6.0], 1e-10);

    folder.write("w.csv", "x,y,w\n1,1,3\n2,2,0.5\n5,-9,0\n");
    folder.succeed(&format!("fit w.csv --weights w --kernel linear --ridge 2 -o m {RAW}"));
    assert_close(&folder.succeed("predict m new.csv").numbers(), &[3.0 * 5.0 / 7.0], 1e-10);

    // One point: k(x, x′) y / (k(x, x) + ridge), with k = (xx′/2 + 2)².
    folder.write("one.csv", "x,y\n2,17\n");
    folder.succeed(&format!(
        "fit one.csv --kernel polynomial --degree 2 --coef0 2 --gamma 0.5 -o m {RAW}"
    ));
    assert_close(&folder.succeed("predict m new.csv").numbers(), &[25.0], 1e-10);
}

#[test]
fn the_report_has_every_key_and_the_holdout_error() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(200));
    let report = folder.succeed("fit t.csv --ridge 1e-4 --holdout 0.2 --seed 7 --json").json();

    for key in "stop method sampler block_size batch_size beta iterations rows_sampled passes \
                relative_residual seconds threads backend seed"
        .split(' ')
    {
        assert!(report.get(key).is_some(), "{key}");
    }
    assert_eq!(report["stop"], "converged");
    assert_eq!(report["seed"], 7);
    assert_eq!(report["rows"], 160);
    assert_eq!(report["holdout"]["rows"], 40);
    assert!(report["holdout"]["rmse"].as_f64().unwrap() < 0.02);
    assert!(report["holdout"]["r2"].as_f64().unwrap() > 0.99);
}

#[test]
fn held_out_rows_are_not_fitted() {
    // A narrow kernel interpolates its training rows, and predicts 0 for any other.
    let rows: String = (0..20).map(|i| format!("{i},{}\n", 1 - 2 * (i % 2))).collect();
    let folder = Folder::new();
    let fit = format!("fit t.csv --gamma 1e3 --ridge 1e-9 --holdout 0.25 --json {RAW}");
    folder.write("t.csv", format!("x,y\n{rows}"));
    let report = folder.succeed(&fit).json();
    assert_close(&[report["holdout"]["rmse"].as_f64().unwrap()], &[1.0], 1e-12);
}

#[test]
fn the_summary_goes_to_stdout_and_no_bar_to_a_pipe() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(50));
    let outcome = folder.succeed("fit t.csv --holdout 0.2");
    assert!(outcome.stdout.contains("converged") && outcome.stdout.contains("RMSE"));
    assert_eq!(outcome.stderr, "");
    assert_eq!(folder.succeed("fit t.csv --quiet").stdout, "");
}

#[test]
fn far_from_the_data_the_prediction_is_the_mean() {
    let rows: String = (0..60)
        .map(|i| format!("{},{}\n", f64::from(i) / 10.0, 1000.0 + (f64::from(i) / 10.0).sin()))
        .collect();
    let folder = Folder::new();
    folder
        .write("t.csv", format!("x,y\n{rows}"))
        .write("far.csv", "x\n1e6\n")
        .succeed("fit t.csv -o m");
    assert_close(&folder.succeed("predict m far.csv").numbers(), &[1000.0], 0.1);
}

#[test]
fn constant_columns_fit_and_an_unseen_category_warns() {
    let folder = Folder::new();
    folder.write("t.csv", "kind,same,x,y\na,7,1,5\nb,7,2,5\na,7,3,5\n").succeed("fit t.csv -o m");
    folder.write("new.csv", "x,same,kind\n2,8,c\n");
    let outcome = folder.run("predict m new.csv");
    assert_close(
        &outcome.ended(0, &["warning", "\"kind\"", "unseen", "\"c\""]).numbers(),
        &[5.0],
        1e-12,
    );
}

#[test]
fn bad_cells_and_identifiers_end_with_status_1() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(5)).succeed("fit t.csv -o m");
    for cell in ["", "NA", "?", "nan", "inf"] {
        folder.write("bad.csv", format!("{}1,{cell},1\n", smooth(5)));
        for command in ["fit bad.csv -o new", "predict m bad.csv -o new"] {
            folder.run(command).ended(1, &["bad.csv, line 7, column \"b\""]);
        }
    }
    assert!(!folder.path("new").exists());

    let rows: String = (0..20).map(|i| format!("n{i},{i},1\n")).collect();
    folder
        .write("ids.csv", format!("\"name, full\",x,y\n{rows}"))
        .run("fit ids.csv")
        .ended(1, &["--drop \"name, full\""]);
    let dropped = folder.command("fit ids.csv --json --drop").arg("name, full").output().unwrap();
    assert_eq!(Outcome::from(dropped).ended(0, &[]).json()["features"], 1);
}

#[test]
fn a_dropped_row_keeps_its_place_in_the_predictions() {
    let folder = Folder::new();
    folder
        .write("t.csv", "x,y\n1,4\nNA,9\n2,4\n")
        .run("fit t.csv --missing drop -o m")
        .ended(0, &["left out 1 row"]);
    assert_eq!(folder.succeed("predict m t.csv --missing drop").stdout, "y\n4.0\n\"\"\n4.0\n");

    folder.write("none.csv", "x,y\nNA,1\nNA,2\n");
    assert_eq!(folder.succeed("predict m none.csv --missing drop").stdout, "y\n\"\"\n\"\"\n");
}

#[test]
fn labels_are_predicted_and_scored() {
    let folder = Folder::new();
    for labels in [&["no", "yes"][..], &["3", "1", "20"]] {
        let label = |i: usize| labels[i % labels.len()];
        let rows: String =
            (0..60).map(|i| format!("{}.{i:02},{}\n", 5 * (i % labels.len()), label(i))).collect();
        folder.write("t.csv", format!("x,kind\n{rows}"));
        let report = folder.succeed("fit t.csv --classify --holdout 0.2 --json -o m").json();
        assert_eq!(report["holdout"]["accuracy"], 1.0);

        let predicted = folder.succeed("predict m t.csv").stdout;
        assert!(predicted.lines().eq(["kind"].into_iter().chain((0..60).map(label))));
    }
}

#[test]
fn several_targets_equal_separate_fits() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(40)).succeed("fit t.csv --target y,b --tol 1e-11 -o both");
    folder.succeed("fit t.csv --target b --drop y --tol 1e-11 -o one");

    let both = folder.succeed("predict both t.csv");
    assert!(both.stdout.starts_with("y,b\n"));
    let second: Vec<_> = both.numbers().into_iter().skip(1).step_by(2).collect();
    assert_close(&second, &folder.succeed("predict one t.csv").numbers(), 1e-8);
}

#[test]
fn the_search_picks_the_best_row_of_its_table_and_refits() {
    let folder = Folder::new();
    let search = "fit t.csv --ridge 100,1e-3 --gamma 500,0.5 --tol 1e-10";
    folder.write("t.csv", smooth(150));
    let report = folder.succeed(&format!("{search} --json -o picked")).json();
    assert_eq!(report["ridge"], 1e-3);
    assert_eq!(report["gamma"], 0.5);
    assert_eq!(report["search"].as_array().unwrap().len(), 4);

    folder.succeed("fit t.csv --ridge 1e-3 --gamma 0.5 --tol 1e-10 -o given");
    assert_close(
        &folder.succeed("predict picked t.csv").numbers(),
        &folder.succeed("predict given t.csv").numbers(),
        1e-6,
    );

    let table = folder.succeed(search).stdout;
    assert_eq!(table.lines().filter(|line| line.contains("best")).count(), 1, "{table}");
}

#[test]
fn a_feature_with_gamma_0_is_as_good_as_dropped() {
    let folder = Folder::new();
    folder.write("t.csv", "k,x,z,y\na,1,5,1\nb,2,3,4\na,4,8,2\nb,3,1,0\n");
    folder.succeed("fit t.csv --feature-gamma 0.3,0.3,0 --tol 1e-12 -o each");
    folder.succeed("fit t.csv --gamma 0.3 --drop z --tol 1e-12 -o one");
    assert_close(
        &folder.succeed("predict each t.csv").numbers(),
        &folder.succeed("predict one t.csv").numbers(),
        1e-10,
    );
    folder.run("fit t.csv --feature-gamma 1,2").ended(1, &["2 values", "3 feature columns"]);
}

#[test]
fn standard_input_and_a_second_run_give_the_same_model() {
    let folder = Folder::new();
    folder.write("t.csv", smooth(30)).succeed("fit t.csv -o first");
    let piped =
        folder.command("fit - -o second").stdin(File::open(folder.path("t.csv")).unwrap()).output();
    Outcome::from(piped.unwrap()).ended(0, &[]);
    assert_eq!(folder.read("first"), folder.read("second"));
}

#[test]
fn a_request_beyond_the_memory_limit_states_the_size_needed() {
    let folder = Folder::new();
    folder
        .write("t.csv", smooth(3000))
        .run("fit t.csv --rank 2000 --method cg --max-memory 2M")
        .ended(1, &["needs", "MiB"]);
    folder.run("fit t.csv --max-memory 10K").ended(1, &["needs", "--max-memory"]);
}

#[test]
#[ignore = "takes a minute"]
fn a_hundred_thousand_rows_need_no_stored_kernel_matrix() {
    let rows: String =
        (0..100_000).map(|i| format!("{i},{}\n", (f64::from(i) / 2e4).sin())).collect();
    let folder = Folder::new();
    // The matrix would take 80 GB.
    folder.write("t.csv", format!("x,y\n{rows}")).succeed("fit t.csv --max-memory 500M -o m");
    folder.write("new.csv", "x\n40000\n");
    let predicted = folder.succeed("predict m new.csv");
    assert_close(&predicted.numbers(), &[2_f64.sin()], 1e-3);
}

#[test]
fn a_map_takes_hierarchical_products_unless_a_flag_forbids_them() {
    let folder = Folder::new();
    folder.write("map.csv", smooth(8000));

    let check_of = |flags: &str| {
        let fit = format!("fit map.csv --kernel matern32 --ridge 0.01 --json {flags}");
        folder.succeed(&fit).json()["residual_check"].clone()
    };
    assert_eq!(check_of("-o fast"), "sampled");
    assert_eq!(check_of("--full-check"), "exact");
    assert_eq!(check_of("--full-product -o full"), "exact");

    let expected = folder.succeed("predict full map.csv --full-product").numbers();
    assert_close(&folder.succeed("predict fast map.csv").numbers(), &expected, 1e-4);
}
