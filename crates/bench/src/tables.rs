//! The tables of a report.

use std::collections::BTreeSet;

use crate::cell::{Case, Cell, Sheet};
use crate::document::Block;
use crate::results::{Metric, Results, Spread};
use crate::variant::Variant;
use crate::verdict::{CLAIMS, Claim, SEARCH_BATCH, measured_saturation, search_cost};

const ABSENT: &str = "–";

fn row<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(String::from).into()
}

fn or_absent(value: Option<impl ToString>) -> String {
    value.map_or(ABSENT.to_string(), |value| value.to_string())
}

/// Each claim, with its verdict over all cases.
pub(crate) fn verdicts(results: &Results) -> Block {
    let mut rows = vec![row(["claim", "verdict", "ratio", "limit"])];
    for (number, claim) in (1..).zip(&CLAIMS) {
        rows.push(vec![
            format!("{number}. {}", claim.text),
            claim.verdict(results),
            claim.test.to_string(),
            claim.limit.to_string(),
        ]);
    }
    Block::Table(rows)
}

/// Each case, with its κ and the ratio of each claim.
pub(crate) fn ratios(results: &Results) -> Block {
    let mut header = row(["case", "κ", "m*", "best m"]);
    header.extend((1..=CLAIMS.len()).map(|number| number.to_string()));

    let mut rows = vec![header];
    for (case, estimate) in &results.estimates {
        let bound = if estimate.settled { "" } else { "≥ " };
        let mut cells = vec![
            case.to_string(),
            format!("{bound}{:.0}", estimate.kappa),
            format!("{bound}{}", estimate.saturation),
            or_absent(measured_saturation(results, case)),
        ];
        cells.extend(CLAIMS.iter().map(|claim| or_absent(marked_ratio(claim, results, case))));
        rows.push(cells);
    }
    Block::Table(rows)
}

fn marked_ratio(claim: &Claim, results: &Results, case: &Case) -> Option<String> {
    let ratio = (claim.ratio)(results, case)?;
    let is_over = ratio.within(claim.limit) == Some(false);
    Some(if is_over { format!("{ratio} ✗") } else { ratio.to_string() })
}

fn median_iterations(results: &Results, cell: &Cell) -> String {
    or_absent(results.runs.get(cell).map(|runs| {
        let spread = Spread::of(runs, Metric::Iterations);
        format!("{}{:.0}", if spread.converged { "" } else { "≥ " }, spread.median)
    }))
}

/// The iterations at each batch size. Samplers that are compared have adjacent rows.
pub(crate) fn iterations(sheet: &Sheet, results: &Results) -> Block {
    let batches: BTreeSet<usize> = sheet.cells.iter().map(|cell| cell.batch_size).collect();
    let lines: BTreeSet<_> =
        sheet.cells.iter().map(|cell| (cell.case.block_size, &cell.variant, &cell.case)).collect();
    let names_samplers = sheet.compares_samplers();

    let mut header = row(["block size", "method"]);
    header.extend(names_samplers.then(|| "sampler".to_string()));
    header.extend(batches.iter().map(|m| format!("m = {m}")));

    let mut rows = vec![header];
    for (block_size, variant, case) in lines {
        let mut cells = vec![block_size.to_string(), variant.label()];
        cells.extend(names_samplers.then(|| case.sampler.clone()));
        cells.extend(batches.iter().map(|&m| median_iterations(results, &case.cell(variant, m))));
        rows.push(cells);
    }
    Block::Table(rows)
}

/// The adaptive β against the grid of fixed ones, with its heading, if the matrix has both.
pub(crate) fn adaptive_search(results: &Results) -> Vec<Block> {
    let mut rows: Vec<_> =
        results.estimates.keys().filter_map(|case| search_row(results, case)).collect();
    if rows.is_empty() {
        return Vec::new();
    }

    let header =
        ["case", "φ tried", "best φ", "fixed", "adaptive", "ratio of iterations", "ratio of rows"];
    rows.insert(0, row(header));
    vec![
        Block::Heading(format!("The adaptive β at a batch of {SEARCH_BATCH}")),
        Block::Paragraph(
            "Median iterations with the best fixed β = 1 − 1/φ and with the search. Its rows count \
             both arms."
                .into(),
        ),
        Block::Table(rows),
    ]
}

fn search_row(results: &Results, case: &Case) -> Option<Vec<String>> {
    let ratio_of_iterations = search_cost(results, case, Metric::Iterations)?;
    let ratio_of_rows = search_cost(results, case, Metric::Rows)?;
    let fixed = case.cell(&Variant::Fixed, SEARCH_BATCH);
    let adaptive = case.cell(&Variant::ADAPTIVE, SEARCH_BATCH);

    let phi = |beta: f64| 1.0 / (1.0 - beta);
    let best = results.runs[&fixed].first()?;
    let rejected = results.trials.iter().filter(|trial| trial.cell() == fixed);
    let mut grid: Vec<f64> = rejected.chain([best]).filter_map(|run| run.beta).map(phi).collect();
    grid.sort_by(f64::total_cmp);

    Some(vec![
        case.to_string(),
        Vec::from_iter(grid.iter().map(|phi| format!("{phi:.1}"))).join(", "),
        format!("{:.1}", phi(best.beta?)),
        median_iterations(results, &fixed),
        median_iterations(results, &adaptive),
        ratio_of_iterations.to_string(),
        ratio_of_rows.to_string(),
    ])
}
