//! The rows that stand for all: the landmarks of the patches, and the rows that are in no patch.

use std::ops::ControlFlow::{self, Continue};
use std::ops::Range;

use rayon::prelude::*;
use sketchmo_contraction::linalg::{Matrix, Poll, Routines, Target};

use super::covariance::Covariance;
use super::patch::{Patch, Split};
use super::tree::{Site, Tree};

/// The tree's leaves have up to this many rows. No patch is smaller than a leaf.
const LEAF_SIZE: usize = 96;
/// No patch has more than this many rows, so that making one is quick and stays in cache.
const LARGEST_PATCH: usize = 8192;
/// Rows that are tried for patches between two polls.
const ROWS_PER_POLL: usize = 1 << 17;

/// The *kept* rows are numbered from 0: first the loose ones, and then each patch's landmarks.
pub(super) struct Summary {
    /// The row of K behind each kept one.
    rows: Vec<usize>,
    /// How many of them are in no patch.
    loose: usize,
    patches: Vec<Patch>,
    /// For each patch, the number of its first landmark.
    firsts: Vec<usize>,
}

impl Summary {
    /// Covers the `sites` with the largest patches that can be made, from the root of a tree down.
    pub fn new(
        covariance: &Covariance<'_>,
        sites: Vec<Site>,
        poll: &mut Poll<'_>,
    ) -> ControlFlow<(), Self> {
        let tree = Tree::new(sites, LEAF_SIZE);
        let rows_in = |node: usize| tree.sites_in(node).iter().map(|site| site.index);
        let try_node = |&node: &usize| {
            let fits = tree.sites_in(node).len() <= LARGEST_PATCH;
            fits.then(|| Patch::new(covariance, rows_in(node).collect())).flatten()
        };

        let mut rows = Vec::new();
        let mut patches = Vec::new();
        let mut layer = vec![0];
        while let Some(&first) = layer.first() {
            let mut below = Vec::new();
            let size = tree.sites_in(first).len().min(LARGEST_PATCH);
            for nodes in layer.chunks(ROWS_PER_POLL / size) {
                poll()?;
                let made: Vec<Option<Patch>> = nodes.par_iter().map(try_node).collect();
                for (&node, patch) in nodes.iter().zip(made) {
                    match (patch, tree.nodes[node].children) {
                        (Some(patch), _) => patches.push(patch),
                        (None, Some(children)) => below.extend(children),
                        (None, None) => rows.extend(rows_in(node)),
                    }
                }
            }
            layer = below;
        }

        let loose = rows.len();
        let mut firsts = Vec::new();
        for patch in &patches {
            firsts.push(rows.len());
            rows.extend(patch.landmarks.iter().map(|&place| patch.rows[place]));
        }
        Continue(Self { rows, loose, patches, firsts })
    }

    /// The row of K behind each kept one.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// Sets the lower triangle of `out` to the covariance of some `kept` rows, noise included.
    pub fn principal(&self, out: &mut Matrix, covariance: &Covariance<'_>, kept: &[usize]) {
        let rows: Vec<usize> = kept.iter().map(|&number| self.rows[number]).collect();
        covariance.kernel.principal(Target::Double(out), &rows);

        let mut places: Vec<usize> = (0..kept.len()).collect();
        places.sort_unstable_by_key(|&place| kept[place]);
        let (loose, mut rest) = places.split_at(places.partition_point(|&i| kept[i] < self.loose));
        loose.iter().for_each(|&i| out[(i, i)] += covariance.noise(rows[i]));

        // The landmarks of one patch share their noise.
        while let Some(&place) = rest.first() {
            let patch = self.firsts.partition_point(|&first| first <= kept[place]) - 1;
            let Range { start, end } = self.numbers_of(patch);
            let (own, others) = rest.split_at(rest.partition_point(|&i| kept[i] < end));
            let noise = &self.patches[patch].noise;
            for (done, &i) in own.iter().enumerate() {
                for &j in &own[..=done] {
                    out[(i.max(j), i.min(j))] += noise[(kept[i] - start, kept[j] - start)];
                }
            }
            rest = others;
        }
    }

    /// `out = M⁻¹·residual`, for an `out` of zeros. `solve` applies the kept rows' own inverse.
    pub fn apply(
        &self,
        out: &mut Matrix,
        residual: &Matrix,
        routines: &dyn Routines<f64>,
        solve: impl FnOnce(&Matrix) -> Matrix,
    ) {
        let targets = residual.ncols();
        let splits: Vec<Split> =
            self.patches.par_iter().map(|patch| patch.split(residual, routines)).collect();

        let mut kept = Matrix::default();
        kept.gather(residual, &self.rows);
        for (split, &first) in splits.iter().zip(&self.firsts) {
            let fitted = split.fitted.view();
            kept.view_mut().subrows_mut(first, fitted.nrows()).copy_from(fitted);
        }
        let solved = solve(&kept);

        let join = |(patch, split): (usize, Split)| {
            let numbers = self.numbers_of(patch);
            let own = Matrix::copy_of(&solved.view().subrows(numbers.start, numbers.len()));
            self.patches[patch].join(split, &own, routines)
        };
        let parts: Vec<Matrix> = splits.into_par_iter().enumerate().map(join).collect();
        for (patch, part) in self.patches.iter().zip(&parts) {
            out.scatter_add(&patch.rows, 1.0, part);
        }
        for j in 0..targets {
            let loose = self.rows[..self.loose].iter().zip(solved.col(j));
            loose.for_each(|(&row, &value)| out[(row, j)] = value);
        }
    }

    fn numbers_of(&self, patch: usize) -> Range<usize> {
        self.firsts[patch]..self.firsts[patch] + self.patches[patch].landmarks.len()
    }
}
