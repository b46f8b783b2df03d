//! Released models predict what they predicted.

use crate::{records, sketchmo, stdout_of, text};

/// Room for the rounding of another processor or another order of summation.
const TOLERANCE: f64 = 1e-9;

fn cells_agree(found: &str, expected: &str) -> bool {
    match (found.parse::<f64>(), expected.parse::<f64>()) {
        (Ok(found), Ok(expected)) => (found - expected).abs() <= TOLERANCE * (1.0 + expected.abs()),
        _ => found == expected,
    }
}

#[test]
fn every_kernel_and_kind_of_column_predicts_as_in_its_release() {
    for model in records("models.jsonl") {
        let name = text(&model["name"]);
        let arguments = format!("predict {name}.model {}", text(&model["table"]));
        let predicted = stdout_of(&mut sketchmo(&arguments));

        let found: Vec<&str> = predicted.lines().flat_map(|line| line.split(',')).collect();
        let lines = model["predictions"].as_array().unwrap();
        let expected: Vec<&str> = lines.iter().flat_map(|line| text(line).split(',')).collect();

        assert_eq!(found.len(), expected.len(), "{name}");
        for (found, expected) in found.into_iter().zip(expected) {
            assert!(cells_agree(found, expected), "{name}: {found} is not {expected}");
        }
    }
}
