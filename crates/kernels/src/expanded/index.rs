//! The sparse features' part of a tile, through an inverted index of the tile's rows.

use sketchmo_linalg::Matrix;

use super::frame::Frame;
use super::side::Side;
use crate::shape::Metric;

/// The stretch of postings that belongs to one feature.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    len: u32,
}

/// A row that has some feature, and its scaled value there.
#[derive(Clone, Copy, Default)]
struct Posting {
    row: u32,
    value: f64,
}

/// For each sparse feature, the rows of a tile that have it. Building it costs only those rows'
/// entries, because the spans are wiped where they were used.
#[derive(Default)]
pub(super) struct InvertedIndex {
    spans: Vec<Span>,
    /// The features whose spans are not empty.
    used: Vec<usize>,
    postings: Vec<Posting>,
}

impl InvertedIndex {
    /// Becomes the index of these `rows` of `side`.
    pub fn build(&mut self, frame: &Frame, side: &Side<'_>, rows: &[usize]) {
        self.used.drain(..).for_each(|feature| self.spans[feature] = Span::default());
        self.spans.resize(frame.sparse_scales.len(), Span::default());

        // Count each feature's rows.
        for (feature, _) in rows.iter().flat_map(|&row| side.sparse.row(row)) {
            if self.spans[feature].len == 0 {
                self.used.push(feature);
            }
            self.spans[feature].len += 1;
        }

        // Give it that much room.
        let mut start = 0;
        for &feature in &self.used {
            let count = self.spans[feature].len;
            self.spans[feature] = Span { start, len: 0 };
            start += count;
        }

        // Fill the room.
        self.postings.resize(start as usize, Posting::default());
        for (place, &row) in (0..).zip(rows) {
            for (feature, x) in side.sparse.row(row) {
                let span = &mut self.spans[feature];
                let value = frame.sparse_scales[feature] * x;
                self.postings[(span.start + span.len) as usize] = Posting { row: place, value };
                span.len += 1;
            }
        }
    }

    /// Adds the sparse features' part of G between the indexed rows and these `columns` of `side`.
    pub fn add_shared(&self, out: &mut Matrix, frame: &Frame, side: &Side<'_>, columns: &[usize]) {
        if frame.shape.metric == Metric::Absolute {
            // |x − y| = |x| + |y| − 2·overlap
            let overlap = |x: f64, y: f64| x.min(y).max(0.0) - x.max(y).min(0.0);
            self.add_each(out, frame, side, columns, overlap);
        } else {
            self.add_each(out, frame, side, columns, |x, y| x * y);
        }
    }

    fn add_each(
        &self,
        out: &mut Matrix,
        frame: &Frame,
        side: &Side<'_>,
        columns: &[usize],
        term: impl Fn(f64, f64) -> f64,
    ) {
        for (j, &column) in columns.iter().enumerate() {
            let out = out.col_mut(j);
            for (feature, y) in side.sparse.row(column) {
                let Span { start, len } = self.spans[feature];
                if len == 0 {
                    continue;
                }

                let y = frame.sparse_scales[feature] * y;
                for posting in &self.postings[start as usize..][..len as usize] {
                    out[posting.row as usize] += term(posting.value, y);
                }
            }
        }
    }
}
