//! The experiment on learning a kernel.

use sketchmo_bench::{Bench, Plan};

use crate::SMALL;

const LEARNING: &str = r#"
[learning]
data = ["abalone"]
kernel = "matern32"
batches = [1, 4]
plain = [4]
reference_steps = 100
tolerance = 0.05
"#;

#[test]
fn momentum_saves_steps_and_the_page_gets_the_table() {
    let folder = tempfile::tempdir().unwrap();
    let plan: Plan = format!("{SMALL}{LEARNING}").parse().unwrap();
    let report = Bench::new(plan, folder.path()).offline(true).run_learning().unwrap();

    let page = folder.path().join("page.md");
    std::fs::write(&page, "<!-- measured: learning -->\n<!-- end -->\n").unwrap();
    report.update_page(&page).unwrap();
    assert!(folder.path().join("plots/learning.svg").exists());

    let text = std::fs::read_to_string(page).unwrap();
    let steps_at_4 = |rule: &str| -> usize {
        let row = text.lines().find(|line| line.contains(rule)).unwrap();
        row.rsplit('|').nth(1).unwrap().trim().parse().unwrap()
    };
    assert!(steps_at_4("| β = 1 − 1/m |") < steps_at_4("| no momentum |"), "{text}");
}

#[test]
fn bad_settings_are_named() {
    for (good, bad, named) in [
        ("matern32", "linear", "length scales"),
        ("[\"abalone\"]", "[\"other\"]", "other"),
        ("[1, 4]", "[]", "batches"),
    ] {
        let text = SMALL.to_owned() + &LEARNING.replace(good, bad);
        let error = text.parse::<Plan>().unwrap_err();
        assert!(format!("{error:#}").contains(named), "{error:#}");
    }
}
