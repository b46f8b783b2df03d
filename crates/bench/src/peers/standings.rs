//! The table and the plot of the fits that ran on one problem.

use super::site::table;
use super::worker::Outcome;
use crate::document::Block;
use crate::plot::{Panel, Point, Series, Style};

const COLUMNS: [&str; 7] =
    ["solver", "as run", "seconds", "time over the first row's", "passes", "peak MB", "residual"];

/// The plots draw a smaller residual at this value.
const LEAST_PLOTTED: f64 = 1e-8;

/// One table: runs whose times are compared with the first one's.
pub(super) struct Standings {
    title: String,
    entries: Vec<Entry>,
}

struct Entry {
    label: String,
    outcome: Outcome,
}

impl Standings {
    pub fn new(title: &str) -> Self {
        Self { title: title.to_string(), entries: Vec::new() }
    }

    pub fn add(&mut self, label: &str, outcome: Outcome) {
        self.entries.push(Entry { label: label.to_string(), outcome });
    }

    pub fn blocks(&self) -> Vec<Block> {
        let rows = self.entries.iter().map(|entry| entry.row(&self.entries[0].outcome));
        vec![Block::Paragraph(format!("{}:", self.title)), table(COLUMNS, rows)]
    }

    pub fn panel(&self) -> Panel {
        let series = self.entries.iter().enumerate().map(|(colour, entry)| entry.series(colour));
        Panel {
            title: self.title.replace(", rbf", ""),
            x_label: "seconds".to_string(),
            y_label: "relative residual".to_string(),
            series: series.collect(),
            mark: None,
        }
    }
}

impl Entry {
    fn row(&self, first: &Outcome) -> [String; 7] {
        let outcome = &self.outcome;
        let bound = if outcome.converged() { "" } else { "over " };
        let rank = outcome.rank.map(|rank| format!("rank {rank}, ")).unwrap_or_default();
        let shown = |value: Option<f64>, digits: usize| {
            value.map_or("–".to_string(), |value| format!("{value:.digits$}"))
        };

        [
            self.label.clone(),
            format!("{}, {rank}{}", outcome.method, outcome.detail),
            format!("{bound}{:.2}", outcome.seconds),
            format!("{bound}{:.2}", outcome.seconds / first.seconds),
            shown(outcome.passes, 1),
            shown(outcome.peak_bytes.map(|bytes| bytes / 1e6), 0),
            format!("{:.1e}", outcome.residual),
        ]
    }

    fn series(&self, colour: usize) -> Series {
        let outcome = &self.outcome;
        let gains = outcome.history.iter().filter(|(_, residual)| *residual < 1.0);
        let mut points: Vec<_> =
            gains.map(|&(seconds, residual)| Point::at(seconds, residual)).collect();
        points.push(Point::at(outcome.seconds, outcome.residual.max(LEAST_PLOTTED)));
        Series { label: self.label.clone(), style: Style::Line(colour), points }
    }
}
