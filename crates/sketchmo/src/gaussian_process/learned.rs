//! A learned kernel, in the units of the data.

use sketchmo_contraction::Stop;
use sketchmo_gp::{Parameters, Score, gamma_of_length_scale};
use sketchmo_kernels::Family;
use sketchmo_linalg::Error;

use super::standardised::Standardised;

/// The families that have length scales. An archive names one by its place here, so the list may
/// only grow at its end.
const FAMILIES: [Family; 5] =
    [Family::Rbf, Family::Laplacian, Family::Matern12, Family::Matern32, Family::Matern52];
/// The ways in which learning ends, which an archive names likewise.
const STOPS: [Stop; 3] = [Stop::Converged, Stop::BudgetSpent, Stop::Interrupted];

/// The outcome of [`GaussianProcess::learn`](crate::GaussianProcess::learn).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Learned {
    /// The kernel.
    pub family: Family,
    /// For each feature, or each group of features, in its own units. A constant one has ∞.
    pub length_scales: Vec<f64>,
    /// The deviation of each feature or group over its length scale. Near 0, it hardly matters.
    pub relevances: Vec<f64>,
    /// For each target, the prior deviation of the function.
    pub signal_deviations: Vec<f64>,
    /// The noise variance over the signal variance, which the targets share.
    pub ridge: f64,
    /// The kernels that were learned to the end and compared.
    pub candidates: Vec<Candidate>,
    /// `Converged` if every step was taken, and otherwise `BudgetSpent` or `Interrupted`.
    pub stop: Stop,
    /// Wall time.
    pub seconds: f64,
    /// For each feature, once it is standardised.
    pub(super) gammas: Vec<f64>,
}

/// A kernel that was tried.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidate {
    /// Its form.
    pub family: Family,
    /// Its root mean square error on rows left out, with each target standardised.
    pub error: f64,
}

/// A kernel in the units of [`Standardised`].
pub(super) struct Trial {
    pub family: Family,
    pub parameters: Parameters,
    /// `None` if its learning was cut short.
    pub score: Option<Score>,
}

impl Trial {
    /// The error on rows left out, or ∞ if it was not measured.
    pub fn error(&self) -> f64 {
        self.score.as_ref().map_or(f64::INFINITY, |score| score.error)
    }
}

impl Learned {
    /// Undoes the standardising. The caller fills in the account of the run.
    pub(super) fn new(trial: &Trial, data: &Standardised, groups: &[usize]) -> Result<Self, Error> {
        let Trial { family, parameters, score } = trial;

        let mut length_scales = Vec::new();
        let mut relevances = Vec::new();
        for (length, &scale) in parameters.length_scales().iter().zip(&data.group_scales) {
            let varies = scale > 0.0;
            length_scales.push(if varies { length * scale } else { f64::INFINITY });
            relevances.push(if varies { length.recip() } else { 0.0 });
        }
        let gamma = |(&group, scale): (&usize, &f64)| {
            gamma_of_length_scale(family, length_scales[group] / scale)
        };
        let gammas =
            groups.iter().zip(&data.feature_scales).map(gamma).collect::<Result<_, _>>()?;

        // Targets share a kernel and a ridge, but some are harder than others. Each gets the share
        // of the signal variance that its own errors call for.
        let ratios = score.as_ref().map_or(&[][..], |score| &score.variance_ratios);
        let mean_ratio = ratios.iter().sum::<f64>() / ratios.len() as f64;
        let mut shares = ratios.iter().map(|ratio| ratio / mean_ratio);
        let signal_deviation = |&scale: &f64| {
            let share = if scale > 0.0 { shares.next() } else { None };
            let share = share.filter(|share| share.is_finite()).unwrap_or(1.0);
            scale * (share * parameters.signal_variance()).sqrt()
        };

        let ridge = parameters.noise_variance() / parameters.signal_variance() + data.least_ridge;
        Ok(Self {
            family: family.clone(),
            length_scales,
            relevances,
            signal_deviations: data.target_scales.iter().map(signal_deviation).collect(),
            ridge: ridge * data.mean_weight,
            candidates: Vec::new(),
            stop: Stop::Converged,
            seconds: 0.0,
            gammas,
        })
    }

    /// For each target, the prior variance of the function.
    pub fn signal_variances(&self) -> Vec<f64> {
        self.signal_deviations.iter().map(|deviation| deviation * deviation).collect()
    }

    /// For each target, the variance of the noise on a row of weight 1.
    pub fn noise_variances(&self) -> Vec<f64> {
        self.signal_variances().iter().map(|signal| signal * self.ridge).collect()
    }

    /// All of it as numbers, to keep beside a checkpoint of the solve. A checkpoint resumes only with
    /// the very kernel that it was made with, and another CPU would learn one that differs by rounding.
    pub fn archive(&self) -> Vec<f64> {
        let place_of = |family: &Family| {
            FAMILIES.iter().position(|known| known.name() == family.name()).unwrap_or_default()
                as f64
        };
        let stop = STOPS.iter().position(|&stop| stop == self.stop).unwrap_or_default();
        let candidates =
            self.candidates.iter().flat_map(|tried| [place_of(&tried.family), tried.error]);
        let candidates: Vec<f64> = candidates.collect();

        let mut numbers = vec![place_of(&self.family), stop as f64, self.ridge];
        let lists = [
            &self.length_scales,
            &self.relevances,
            &self.signal_deviations,
            &self.gammas,
            &candidates,
        ];
        for list in lists {
            numbers.push(list.len() as f64);
            numbers.extend(list);
        }
        numbers
    }

    /// Reads the numbers of [`archive`](Self::archive). That takes no `seconds`. `None` if they are
    /// not such numbers.
    pub fn restore(numbers: &[f64]) -> Option<Self> {
        let (&[family, stop, ridge], mut rest) = numbers.split_first_chunk()?;
        let mut next_list = || {
            let (&length, after) = rest.split_first()?;
            let list;
            (list, rest) = after.split_at_checked(length as usize)?;
            Some(list.to_vec())
        };
        let family_at = |place: f64| FAMILIES.get(place as usize).cloned();
        let candidate =
            |&[place, error]: &[f64; 2]| Some(Candidate { family: family_at(place)?, error });

        Some(Self {
            family: family_at(family)?,
            stop: *STOPS.get(stop as usize)?,
            ridge,
            seconds: 0.0,
            length_scales: next_list()?,
            relevances: next_list()?,
            signal_deviations: next_list()?,
            gammas: next_list()?,
            candidates: next_list()?.as_chunks().0.iter().map(candidate).collect::<Option<_>>()?,
        })
    }
}
