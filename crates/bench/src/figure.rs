//! The figures of one sweep on one data set. Each has a column for each block size.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::cell::{Case, Cell, Sheet};
use crate::plot::{Mark, Panel, Point, Series, Style, log_plot};
use crate::results::{Metric, Results, Spread};
use crate::variant::Variant;

const BATCH_LABEL: &str = "batch size m";
/// The colours for methods that have none of their own, in the order in which they are taken.
const SPARE_COLOURS: [usize; 6] = [5, 4, 6, 1, 3, 7];

/// The methods of a sheet that has one sampler, with a row for each metric.
pub(crate) fn of_methods(title: &str, sheet: &Sheet, results: &Results) -> Result<String> {
    let cases = sheet.cases();
    let mut panels = Vec::new();

    for metric in [Metric::Iterations, Metric::Rows, Metric::Seconds] {
        for &case in &cases {
            let mut series = method_series(sheet, results, case, metric);
            series.extend(ideal(&series, results, case, metric));

            let estimate = &results.estimates[case];
            let relation = if estimate.settled { '=' } else { '≥' };
            let label = format!("m* {relation} {}", estimate.saturation);
            panels.push(Panel {
                title: format!("blocks of {}", case.block_size),
                x_label: BATCH_LABEL.into(),
                y_label: metric.label().into(),
                series,
                mark: Some(Mark { x: estimate.saturation as f64, label }),
            });
        }
    }
    log_plot(title, cases.len(), &panels)
}

/// The samplers of a sheet on the same axes, with a row of iterations and one of time for each
/// method.
pub(crate) fn of_samplers(title: &str, sheet: &Sheet, results: &Results) -> Result<String> {
    let block_sizes: BTreeSet<usize> = sheet.cases().iter().map(|case| case.block_size).collect();
    let mut panels = Vec::new();

    for variant in sheet.variants() {
        for metric in [Metric::Iterations, Metric::Seconds] {
            for &block_size in &block_sizes {
                let series = sheet.samplers().into_iter().enumerate().map(|(colour, sampler)| {
                    let cells = sheet.cells.iter().filter(|cell| {
                        let is_in_panel =
                            cell.variant == *variant && cell.case.block_size == block_size;
                        is_in_panel && cell.case.sampler == sampler
                    });
                    let points = points(cells, results, metric);
                    Series { label: sampler.to_string(), style: Style::Line(colour), points }
                });
                panels.push(Panel {
                    title: format!("{}; blocks of {block_size}", variant.label()),
                    x_label: BATCH_LABEL.into(),
                    y_label: metric.label().into(),
                    series: series.collect(),
                    mark: None,
                });
            }
        }
    }
    log_plot(title, block_sizes.len(), &panels)
}

fn points<'a>(
    cells: impl Iterator<Item = &'a Cell>,
    results: &Results,
    metric: Metric,
) -> Vec<Point> {
    let point = |cell: &Cell| {
        let Spread { median, least, most, converged } = Spread::of(&results.runs[cell], metric);
        Point { x: cell.batch_size as f64, y: median, least, most, finished: converged }
    };
    cells.map(point).collect()
}

fn method_series(sheet: &Sheet, results: &Results, case: &Case, metric: Metric) -> Vec<Series> {
    let mut spare_colours = SPARE_COLOURS.into_iter().cycle();
    let series = sheet.variants().into_iter().map(|variant| {
        let style = match variant {
            Variant::Plain => Style::Line(0),
            Variant::Cdpp => Style::Line(1),
            Variant::Nag => Style::Line(2),
            Variant::Adaptive(None) => Style::Line(3),
            Variant::Fixed => Style::Rings(7),
            _ => Style::Line(spare_colours.next().unwrap_or(0)),
        };
        let cells =
            sheet.cells.iter().filter(|cell| cell.case == *case && cell.variant == *variant);
        Series { label: variant.label(), style, points: points(cells, results, metric) }
    });
    series.collect()
}

/// The guide that perfect use of a batch would follow, from m = 1 to the largest batch measured.
fn ideal(measured: &[Series], results: &Results, case: &Case, metric: Metric) -> Option<Series> {
    // At m = 1, NAG is the plain step.
    let single = |variant| results.curve(case, variant, metric).remove(&1);
    let start = single(&Variant::Nag).or_else(|| single(&Variant::Plain));
    let start = start.filter(|spread| spread.converged)?.median;

    let batches = measured.iter().flat_map(|series| &series.points).map(|point| point.x);
    let largest = batches.fold(1.0, f64::max);
    let end = if metric == Metric::Rows { start } else { start / largest };
    Some(Series {
        label: "ideal: 1/m, constant rows".into(),
        style: Style::Guide,
        points: vec![Point::at(1.0, start), Point::at(largest, end)],
    })
}
