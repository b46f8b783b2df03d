//! The paper's claims as ratios of medians, each with a limit.

use std::collections::BTreeMap;

use crate::cell::Case;
use crate::ratio::Ratio;
use crate::results::Metric::{Iterations, Rows};
use crate::results::{Metric, Results, Spread};
use crate::variant::Variant;

/// The batch size at which the search for β is judged.
pub(crate) const SEARCH_BATCH: usize = 64;

/// The least batch size that counts as large, where NAG is compared with CDpp.
const LARGE_BATCH: usize = 16;

/// A claim holds in a case if its ratio is at most its limit.
pub(crate) struct Claim {
    pub text: &'static str,
    /// The ratio in words. m* is the predicted saturation.
    pub test: &'static str,
    pub limit: f64,
    /// `None` if the case lacks the runs.
    pub ratio: fn(&Results, &Case) -> Option<Ratio>,
}

pub(crate) const CLAIMS: [Claim; 8] = [
    Claim {
        text: "Batches alone do not help",
        test: "iterations without momentum at m = 1, over those at the largest m ≥ 4 that converged",
        limit: 2.0,
        ratio: batches_alone,
    },
    Claim {
        text: "Work is constant up to saturation",
        test: "rows with β = 1 − 1/m over those at m = 1, at the worst m ≤ m*",
        limit: 1.5,
        ratio: constant_work,
    },
    Claim {
        text: "The simple β is near the best there",
        test: "its iterations over those of the best fixed or the adaptive β, at the worst m ≤ m*",
        limit: 1.25,
        ratio: simple_is_near_best,
    },
    Claim {
        text: "The adaptive β wins beyond it",
        test: "rows of both its arms over those of the simple β, at the largest m ≥ 2m*",
        limit: 1.0,
        ratio: adaptive_wins,
    },
    Claim {
        text: "NAG overtakes CDpp at large batches",
        test: "rows of the better of simple and adaptive NAG over CDpp's, at the largest m ≥ 16",
        limit: 1.0,
        ratio: nag_overtakes,
    },
    Claim {
        text: "ω = 1 is best",
        test: "its iterations over those of the best other ω, at the worst m",
        limit: 1.05,
        ratio: nesterov_is_best,
    },
    Claim {
        text: "The adaptive β is near the best fixed one",
        test: "its iterations over those of the best fixed β, at m = 64",
        limit: 1.5,
        ratio: |results, case| search_cost(results, case, Iterations),
    },
    Claim {
        text: "κ predicts saturation",
        test: "the factor between m* and the m at which the simple β takes the fewest iterations",
        limit: 2.0,
        ratio: prediction,
    },
];

impl Claim {
    /// The verdict over all cases, naming those where it did not hold.
    pub fn verdict(&self, results: &Results) -> String {
        let mut held = 0;
        let mut failed = Vec::new();
        let mut open = Vec::new();
        for case in results.estimates.keys() {
            match (self.ratio)(results, case).map(|ratio| ratio.within(self.limit)) {
                Some(Some(true)) => held += 1,
                Some(Some(false)) => failed.push(case.to_string()),
                Some(None) => open.push(case.to_string()),
                None => {}
            }
        }

        let mut verdict = match (held, failed.len()) {
            (0, 0) if open.is_empty() => "Not tested.".to_string(),
            (0, 0) => "Undecided.".to_string(),
            (_, 0) => format!("Held in {held} of {}.", held + open.len()),
            (0, count) => format!("Did not hold in {count} of {}.", count + open.len()),
            (_, count) => {
                let all = held + count + open.len();
                format!("Held in {held} of {all}. Did not hold on {}.", failed.join(", "))
            }
        };
        if !open.is_empty() {
            verdict += &format!(" The budget left it open on {}.", open.join(", "));
        }
        verdict
    }
}

type Curve = BTreeMap<usize, Spread>;

/// The ratio at each batch size that both curves have.
fn ratios(above: &Curve, below: &Curve) -> BTreeMap<usize, Ratio> {
    above.iter().filter_map(|(m, above)| Some((*m, Ratio::of(above, below.get(m)?)))).collect()
}

fn saturation(results: &Results, case: &Case) -> usize {
    results.estimates[case].saturation
}

fn batches_alone(results: &Results, case: &Case) -> Option<Ratio> {
    let plain = results.curve(case, &Variant::Plain, Iterations);
    let (_, largest) = plain.range(4..).max_by_key(|(m, spread)| (spread.converged, **m))?;
    Some(Ratio::of(plain.get(&1)?, largest))
}

fn constant_work(results: &Results, case: &Case) -> Option<Ratio> {
    let nag = results.curve(case, &Variant::Nag, Rows);
    let single = nag.get(&1)?;
    let limit = saturation(results, case);
    let within = nag.iter().filter(|(m, _)| (2..=limit).contains(m));
    within.map(|(_, spread)| Ratio::of(spread, single)).reduce(Ratio::max)
}

/// The largest ratio of NAG's iterations to a rival's, at batch sizes from 2 to `limit`.
fn worst_against(
    results: &Results,
    case: &Case,
    rivals: impl IntoIterator<Item = Variant>,
    limit: usize,
) -> Option<Ratio> {
    let nag = results.curve(case, &Variant::Nag, Iterations);
    let all = rivals.into_iter().flat_map(|v| ratios(&nag, &results.curve(case, &v, Iterations)));
    all.filter(|(m, _)| (2..=limit).contains(m)).map(|(_, ratio)| ratio).reduce(Ratio::max)
}

fn simple_is_near_best(results: &Results, case: &Case) -> Option<Ratio> {
    worst_against(results, case, [Variant::Fixed, Variant::ADAPTIVE], saturation(results, case))
}

fn nesterov_is_best(results: &Results, case: &Case) -> Option<Ratio> {
    let variants =
        results.runs.keys().filter(|cell| cell.case == *case).map(|cell| cell.variant.clone());
    let others = variants.filter(|variant| matches!(variant, Variant::Omega(_)));
    worst_against(results, case, others, usize::MAX)
}

fn adaptive_wins(results: &Results, case: &Case) -> Option<Ratio> {
    let [adaptive, nag] = [Variant::ADAPTIVE, Variant::Nag].map(|v| results.curve(case, &v, Rows));
    let (m, ratio) = ratios(&adaptive, &nag).pop_last()?;
    (m >= 2 * saturation(results, case)).then_some(ratio)
}

fn nag_overtakes(results: &Results, case: &Case) -> Option<Ratio> {
    let cdpp = results.curve(case, &Variant::Cdpp, Rows);
    let both =
        [Variant::Nag, Variant::ADAPTIVE].map(|v| ratios(&results.curve(case, &v, Rows), &cdpp));
    let largest = both.iter().flat_map(BTreeMap::keys).max().filter(|&&m| m >= LARGE_BATCH)?;
    both.iter().filter_map(|ratios| ratios.get(largest).copied()).reduce(Ratio::min)
}

/// The adaptive β against the best fixed one.
pub(crate) fn search_cost(results: &Results, case: &Case, metric: Metric) -> Option<Ratio> {
    let [adaptive, fixed] =
        [Variant::ADAPTIVE, Variant::Fixed].map(|variant| results.curve(case, &variant, metric));
    ratios(&adaptive, &fixed).remove(&SEARCH_BATCH)
}

/// The batch size at which the simple β takes the fewest iterations, if batches on both sides of it
/// are known to take more.
pub(crate) fn measured_saturation(results: &Results, case: &Case) -> Option<usize> {
    let nag = results.curve(case, &Variant::Nag, Iterations);
    let (&m, best) = nag.iter().min_by(|(_, a), (_, b)| a.median.total_cmp(&b.median))?;
    let is_bounded_below = m == 1 || nag.range(..m).next().is_some();
    let is_bounded_above = nag.range(m + 1..).next().is_some();
    (best.converged && is_bounded_below && is_bounded_above).then_some(m)
}

fn prediction(results: &Results, case: &Case) -> Option<Ratio> {
    let factor = saturation(results, case) as f64 / measured_saturation(results, case)? as f64;
    Some(if results.estimates[case].settled {
        Ratio::exactly(factor.max(1.0 / factor))
    } else {
        Ratio::at_least(factor.max(1.0))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::journal::{Estimate, Record};
    use crate::plan::Solver;

    /// One case with blocks of 1 that is predicted to saturate at 4. A run is its method, batch
    /// size and iterations, which are negative if it spent its budget.
    fn verdicts(runs: &[(&str, usize, i64)]) -> Vec<String> {
        let data = "d".to_string();
        let sampler = "uniform".to_string();
        let solver = Solver::Cd;

        let record = |&(method, batch_size, iterations): &(&str, usize, i64)| Record {
            data: data.clone(),
            solver: solver.clone(),
            sampler: sampler.clone(),
            block_size: 1,
            method: method.parse().unwrap(),
            batch_size,
            seed: 0,
            tuning: false,
            beta: None,
            mu: None,
            nu: None,
            stop: if iterations > 0 { "converged" } else { "budget_spent" }.into(),
            iterations: iterations.unsigned_abs(),
            rows_sampled: iterations.unsigned_abs() * batch_size as u64,
            passes: 1.0,
            relative_residual: 0.0,
            seconds: 1.0,
            threads: 1,
            settings: String::new(),
        };
        let records = runs.iter().map(record).collect();

        let estimate = Estimate {
            data,
            solver: solver.clone(),
            sampler,
            block_size: 1,
            kappa: 64.0,
            settled: true,
            saturation: 4,
            blocks: 0,
            settings: String::new(),
        };
        let results = Results::new(records, [(estimate.case(), estimate)].into());
        CLAIMS.iter().map(|claim| claim.verdict(&results)).collect()
    }

    #[test]
    fn numbers_as_the_paper_has_them_uphold_every_claim() {
        let plain = [("plain", 1, 800), ("plain", 8, 700)];
        let nag = [("nag", 1, 800), ("nag", 4, 200), ("nag", 64, -900), ("omega 0", 4, 210)];
        let tuned =
            [("fixed", 4, 190), ("fixed", 64, 100), ("adaptive", 64, 140), ("cdpp", 64, 150)];
        assert_eq!(verdicts(&[&plain[..], &nag, &tuned].concat()), ["Held in 1 of 1."; 8]);
    }

    #[test]
    fn contrary_numbers_refute_every_claim() {
        let plain = [("plain", 1, 800), ("plain", 8, 100)];
        let nag = [("nag", 1, 800), ("nag", 4, 400), ("nag", 64, 90), ("nag", 128, 99)];
        let tuned =
            [("fixed", 4, 190), ("fixed", 64, 50), ("adaptive", 64, -140), ("cdpp", 64, 60)];
        let runs = [&plain[..], &nag, &tuned, &[("omega 0", 4, 300)]].concat();
        assert_eq!(verdicts(&runs), ["Did not hold in 1 of 1."; 8]);
    }

    #[test]
    fn a_spent_budget_is_never_taken_for_a_result() {
        let verdicts = verdicts(&[("nag", 1, 800), ("nag", 4, -200)]);
        assert_eq!(verdicts[0], "Not tested.");
        assert_eq!(verdicts[1], "Undecided. The budget left it open on d k=1.");
    }
}
