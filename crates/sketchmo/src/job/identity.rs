//! The fingerprint that ties a checkpoint to its data and settings.
//!
//! Stored checkpoints hold it, so what goes into it, and how, must never change.

use sketchmo_linalg::{MatRef, Precision, Team, vector};

use crate::options::DEFAULT_TOLERANCE;
use crate::{Error, Options};

/// A 64-bit hash. It guards against mistakes, not against attacks.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Identity(u64);

impl Identity {
    pub fn word(&mut self, word: u64) {
        let mixed = (self.0 ^ word).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.0 = mixed ^ (mixed >> 29);
    }

    pub fn numbers(&mut self, numbers: &[f64]) {
        self.word(numbers.len() as u64);
        numbers.iter().for_each(|number| self.word(number.to_bits()));
    }

    pub fn matrix(&mut self, matrix: MatRef<'_, f64>) {
        self.word(matrix.ncols() as u64);
        matrix.col_iter().flat_map(|column| column.iter()).for_each(|x| self.word(x.to_bits()));
    }

    pub fn text(&mut self, text: &str) {
        text.bytes().chain([0]).for_each(|byte| self.word(byte.into()));
    }

    /// The settings that decide the iterates. Those not set leave no trace, so more can be added.
    pub fn settings(options: &Options) -> Self {
        fn shown(value: Option<impl ToString>) -> Option<String> {
            value.map(|value| value.to_string())
        }
        let custom = &options.custom;
        let settings = [
            ("method", shown(options.named())),
            ("sampler", shown(options.sampler)),
            ("block_size", shown(options.block_size)),
            ("batch_size", shown(options.batch_size)),
            ("momentum", shown(options.momentum)),
            ("omega", shown(options.omega)),
            ("alpha", shown(options.alpha)),
            ("beta", shown(options.beta)),
            ("rank", shown(options.rank)),
            ("mu_nu", options.mu_nu.map(|(mu, nu)| format!("{mu},{nu}"))),
            ("mix", shown(options.mix.filter(|&mix| mix))),
            ("full_product", shown(options.full_product.filter(|&is_full| is_full))),
            ("single", shown(options.precision.map(|precision| precision == Precision::Single))),
            ("tolerance", shown(options.tolerance.filter(|&given| given != DEFAULT_TOLERANCE))),
            ("seed", shown(options.seed.filter(|&seed| seed != 0))),
            ("custom_sampler", shown(custom.sampler().ok().map(|maker| maker.name()))),
            ("custom_contraction", shown(custom.contraction().ok().map(|maker| maker.name()))),
            ("preconditioner", shown(custom.preconditioner().ok().map(|maker| maker.name()))),
        ];

        let mut identity = Self::default();
        for (name, value) in settings {
            value.into_iter().for_each(|value| identity.text(&format!("{name}={value}")));
        }
        identity
    }

    /// What a checkpoint leaves free, but the processes of a team must share to choose and round alike.
    pub fn resources(options: &Options) -> Self {
        // A long inner product rounds differently at each width of vector.
        let probe: Vec<f64> = (1..1000).map(|i| f64::from(i).sqrt().fract() - 0.5).collect();
        let rounding = vector::dot(&probe[1..], &probe[..998]);

        let Options { max_memory, max_passes, max_iterations, backend, .. } = options;
        let mut identity = Self::default();
        identity.numbers(&[rounding, rayon::current_num_threads() as f64]);
        identity.text(&format!("{max_memory:?} {max_passes:?} {max_iterations:?} {backend:?}"));
        identity.word(u64::from(options.full_check == Some(true)));
        identity
    }

    /// Fails on every process of `team` unless all have this identity. Collective.
    pub fn require_shared(self, what: &str, team: &dyn Team) -> Result<(), Error> {
        let mut sums = self.halves();
        team.sum(&mut sums);
        let is_odd_one = sums != self.halves().map(|half| half * team.size() as f64);
        let mut odd_ones = [f64::from(is_odd_one)];
        team.sum(&mut odd_ones);

        let name = format_args!("the set of {what}");
        Error::require(odd_ones == [0.0], name, "different between processes", "the same on all")
    }

    /// The hash as two whole numbers that `f64` holds exactly.
    pub fn halves(self) -> [f64; 2] {
        [f64::from((self.0 >> 32) as u32), f64::from(self.0 as u32)]
    }
}
