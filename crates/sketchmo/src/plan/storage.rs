//! Choosing what to keep of a kernel matrix: its entries, a Cholesky factor, both or neither.

use sketchmo_linalg::Precision;

use super::cost::{self, EntryCost, KernelCost};
use super::kernel_profile::Profile;
use super::spec::{MethodSpec, Storage};

/// The products that an iterative method is expected to take, before anything is known of K.
const LIKELY_PRODUCTS: f64 = 20.0;
/// The products in `f64` that check it.
const LIKELY_CHECKS: f64 = 3.0;
/// K is stored only if that promises to be this many times as fast, since it takes much memory.
const LEAST_GAIN: f64 = 1.3;
/// The share of the memory that K may take in an iterative method. A preconditioner needs the rest.
const STORED_SHARE: f64 = 0.9;

/// A way to factor the whole matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cholesky {
    Single,
    Double,
    /// In a square array, which is the smaller for a matrix of a tile or two.
    Square,
}

impl Cholesky {
    pub fn is_single(self) -> bool {
        self == Self::Single
    }

    pub fn spec(self) -> MethodSpec {
        match self {
            Self::Square => MethodSpec::Direct,
            _ => MethodSpec::Cholesky { single: self.is_single() },
        }
    }

    fn precision(self) -> Precision {
        if self.is_single() { Precision::Single } else { Precision::Double }
    }

    fn bytes(self, size: usize) -> f64 {
        match self {
            Self::Square => cost::dense_bytes(size, size),
            _ => cost::cholesky_bytes(size, self.precision()),
        }
    }
}

/// A factorisation that fits the memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Factoring {
    pub method: Cholesky,
    pub storage: Storage,
    pub time: f64,
}

/// The prices of holding one kernel matrix in each way.
#[derive(Clone, Copy)]
pub(super) struct Holdings<'a> {
    pub profile: &'a Profile,
    /// The times when every entry is computed as it is needed.
    pub unstored: KernelCost,
    /// Whether a factor may be in `f32`.
    pub may_round: bool,
}

impl Holdings<'_> {
    /// The times once K is held in this way.
    pub fn cost(&self, storage: Storage) -> KernelCost {
        let iterated = match storage {
            Storage::None => self.unstored.computed,
            Storage::Double => EntryCost::STORED,
            Storage::Single => self.unstored.computed.stored_in_single(),
        };
        KernelCost { iterated, ..self.unstored }
    }

    pub fn storing_time(&self, storage: Storage) -> f64 {
        storage.precision().map_or(0.0, |precision| self.unstored.storing(precision))
    }

    /// The memory that is left, which is negative if K does not fit.
    pub fn spare(&self, storage: Storage) -> f64 {
        let bytes = |precision| cost::stored_bytes(self.profile.outline.nrows, precision);
        self.profile.memory - storage.precision().map_or(0.0, bytes)
    }

    /// The storage that makes an iterative method fastest.
    pub fn for_iterating(&self) -> Storage {
        let time = |storage: Storage| {
            let cost = self.cost(storage);
            let steps = LIKELY_PRODUCTS * cost.product(cost.precision);
            let checks = LIKELY_CHECKS * cost.product(Precision::Double);
            handicap(storage) * (self.storing_time(storage) + steps + checks)
        };
        let leaves_room =
            |&storage: &Storage| self.spare(storage) >= (1.0 - STORED_SHARE) * self.profile.memory;

        let fitting = self.storages().iter().copied().filter(leaves_room);
        fitting.min_by(|&a, &b| time(a).total_cmp(&time(b))).unwrap_or_default()
    }

    /// The fastest factorisation that fits, with the time of whatever it stores first.
    pub fn fastest_factoring(&self) -> Option<Factoring> {
        let with_storing = |&storage: &Storage| {
            let factoring = self.factoring_beside(storage)?;
            Some(Factoring { time: factoring.time + self.storing_time(storage), ..factoring })
        };
        fastest(self.storages().iter().filter_map(with_storing))
    }

    /// The fastest factorisation that fits, when K is already held in this way.
    pub fn factoring_beside(&self, storage: Storage) -> Option<Factoring> {
        let outline = &self.profile.outline;
        let is_allowed = |method: &Cholesky| self.may_round || !method.is_single();
        let fits = |method: &Cholesky| method.bytes(outline.nrows) <= self.spare(storage);

        // Every process would repeat it, so a team does not shorten it.
        let priced = |method: Cholesky| {
            let time = self.cost(storage).cholesky(method.precision()) * outline.processes as f64;
            Factoring { method, storage, time }
        };
        let methods = [Cholesky::Double, Cholesky::Square, Cholesky::Single];
        fastest(methods.into_iter().filter(is_allowed).filter(fits).map(priced))
    }

    /// The processes of a team divide the products, which a stored matrix would not.
    fn storages(&self) -> &'static [Storage] {
        match self.profile.outline.processes {
            1 => &[Storage::None, Storage::Double, Storage::Single],
            _ => &[Storage::None],
        }
    }
}

fn handicap(storage: Storage) -> f64 {
    if storage == Storage::None { 1.0 } else { LEAST_GAIN }
}

/// Of equals, the first.
fn fastest(factorings: impl Iterator<Item = Factoring>) -> Option<Factoring> {
    factorings.min_by(|a, b| a.time.total_cmp(&b.time))
}
