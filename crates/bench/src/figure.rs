//! The figure of one sweep on one data set: a row for each metric, a column for each block size.

use anyhow::Result;

use crate::cell::{Case, Sheet};
use crate::plot::{Panel, Point, Series, Style, log_plot};
use crate::results::{Metric, Results, Spread};
use crate::variant::Variant;

const METRICS: [(Metric, &str); 3] = [
    (Metric::Iterations, "iterations"),
    (Metric::Rows, "sampled rows"),
    (Metric::Seconds, "wall time, seconds"),
];

pub(crate) fn figure(title: &str, sheet: &Sheet, results: &Results) -> Result<String> {
    let (cases, mut panels) = (sheet.cases(), Vec::new());
    for (metric, y_label) in METRICS {
        for &case in &cases {
            let estimate = &results.estimates[case];
            let relation = if estimate.settled { '=' } else { '≥' };
            let label = format!("m* {relation} {}", estimate.saturation);
            panels.push(Panel {
                title: format!("blocks of {}", case.block_size),
                x_label: "batch size m".into(),
                y_label: y_label.into(),
                series: series(sheet, (results, case), metric),
                mark: Some((estimate.saturation as f64, label)),
            });
        }
    }
    log_plot(title, cases.len(), &panels)
}

fn series(sheet: &Sheet, (results, case): (&Results, &Case), metric: Metric) -> Vec<Series> {
    let mut spare = [5, 4, 6, 1, 3, 7].into_iter().cycle();
    let mut all = Vec::new();
    for variant in sheet.variants() {
        let style = match variant {
            Variant::Plain => Style::Line(0),
            Variant::Cdpp => Style::Line(1),
            Variant::Nag => Style::Line(2),
            Variant::ADAPTIVE => Style::Line(3),
            Variant::Fixed => Style::Rings(7),
            _ => Style::Line(spare.next().unwrap_or(0)),
        };
        let cells = sheet.cells.iter().filter(|cell| cell.case == *case && cell.variant == variant);
        let points = cells.map(|cell| {
            let Spread { median, range, converged } = Spread::of(&results.runs[cell], metric);
            Point { x: cell.batch_size as f64, y: median, range, finished: converged }
        });
        all.push(Series { label: variant.label(), style, points: points.collect() });
    }
    // At m = 1, NAG is the plain step.
    let single = |variant| results.curve(case, variant, metric).remove(&1);
    let start = single(Variant::Nag).or_else(|| single(Variant::Plain)).filter(|s| s.converged);
    let largest = all.iter().flat_map(|series| &series.points).map(|p| p.x).fold(1.0, f64::max);
    if let Some(Spread { median, .. }) = start {
        let end = if metric == Metric::Rows { median } else { median / largest };
        let points = vec![(1.0, median).into(), (largest, end).into()];
        all.push(Series { label: "ideal: 1/m, constant rows".into(), style: Style::Guide, points });
    }
    all
}
