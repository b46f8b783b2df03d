//! `sketchmo fit --learn`: learn the kernel, solve with it, and say what was learned.

use serde_json::{Map, Value, json};
use sketchmo::{Family, GaussianProcess, Learned, LearningProgress, Stop};
use sketchmo_io::Schema;

use crate::args::ModelFlags;
use crate::console::Console;
use crate::failure::Failure;
use crate::holdout::Rows;
use crate::plot::Bar;
use crate::ranks;
use crate::report::{Account, counted, rounded};
use crate::run::Run;

/// The array in which a checkpoint keeps the kernel.
const LEARNED: &str = "command.learned";
/// The most columns that the summary lists. The JSON has all.
const LISTED_COLUMNS: usize = 12;

/// A learned kernel, with the name of the column that each length scale belongs to.
pub struct Learning {
    learned: Learned,
    columns: Vec<String>,
}

/// Refuses a kernel that has nothing to learn.
pub fn check_family(family: &Family) -> Result<(), Failure> {
    let has_length_scales = sketchmo::gp::gamma_of_length_scale(family, 1.0);
    has_length_scales.map(drop).map_err(|error| Failure::Usage(format!("with --learn, {error}")))
}

/// Learns the kernel, unless the checkpoint holds it, and solves with it.
pub fn fit(
    flags: &ModelFlags,
    schema: &Schema,
    rows: &Rows,
    run: &mut Run<'_>,
) -> Result<(sketchmo::Fit, Learning), Failure> {
    // The indicators of a text column share a length scale.
    let mut columns = Vec::new();
    let mut groups = Vec::new();
    for features in schema.feature_sources().chunk_by(|a, b| a == b) {
        groups.extend(std::iter::repeat_n(columns.len(), features.len()));
        columns.push(features[0].to_owned());
    }

    let family: Option<Family> = flags.kernel.as_deref().map(str::parse).transpose()?;
    let process = GaussianProcess::new()
        .family(family.clone())
        .groups(&groups)
        .intercept(!flags.no_intercept)
        .options(run.options.clone());

    // A kernel of other settings is learned anew, and the solve then refuses the checkpoint.
    let fits_flags = |learned: &Learned| {
        let has_family = family.as_ref().is_none_or(|named| named.name() == learned.family.name());
        let counts = [learned.length_scales.len(), learned.relevances.len()];
        has_family && counts == [columns.len(); 2]
    };
    let weights = rows.weights.as_deref();
    let learned = match run.recall(LEARNED).and_then(Learned::restore).filter(fits_flags) {
        Some(learned) => learned,
        None => {
            let mut watcher = run.watcher();
            let mut observer = |progress: &LearningProgress<'_>| watcher.see_learning(progress);
            process.learn_with(
                &rows.features,
                &rows.targets,
                weights,
                ranks::team(),
                &mut observer,
            )?
        }
    };
    run.remember(LEARNED, learned.archive());

    // After a signal during the learning, this stops before its first iteration.
    let fit = run.solve(None, |control| {
        process.fit_learned(&learned, &rows.features, &rows.targets, weights, control)
    })?;
    Ok((fit, Learning { learned, columns }))
}

impl Learning {
    pub fn ridge(&self) -> f64 {
        self.learned.ridge
    }

    /// A bar for each column, from the one that matters most.
    pub fn relevances(&self) -> Vec<Bar> {
        let bar = |place: usize| Bar {
            label: self.columns[place].clone(),
            length: self.learned.relevances[place],
            note: self.length_in_words(place),
        };
        self.by_relevance().into_iter().map(bar).collect()
    }

    pub fn warn_if_short(&self, console: Console) {
        if self.learned.stop == Stop::BudgetSpent {
            console.tell(
                "warning: learning was cut short at half of --max-seconds, so the kernel may be poor",
            );
        }
    }

    pub fn add_to(&self, account: &mut Account) {
        self.add_lines(account);

        let learned = &self.learned;
        let by_column = |values: &[f64]| -> Map<String, Value> {
            self.columns.iter().cloned().zip(values.iter().map(|&value| value.into())).collect()
        };
        let errors = learned.candidates.iter().map(|tried| (tried.family.name(), tried.error));
        let errors: Map<_, _> =
            errors.map(|(name, error)| (name.to_owned(), error.into())).collect();

        let report = json!({
            "kernel": learned.family.name(),
            "length_scales": by_column(&learned.length_scales),
            "relevances": by_column(&learned.relevances),
            "signal_variance": number_or_list(learned.signal_variances()),
            "noise_variance": number_or_list(learned.noise_variances()),
            "left_out_errors": errors,
            "stop": learned.stop.to_string(),
            "seconds": learned.seconds,
        });
        account.key("learned", report);
    }

    fn add_lines(&self, account: &mut Account) {
        let learned = &self.learned;
        let listed =
            |values: Vec<f64>| values.into_iter().map(rounded).collect::<Vec<_>>().join(" ");
        account.line(
            "learned",
            format_args!(
                "{} kernel in {:.2} s, signal variance {}, noise variance {}",
                learned.family.name(),
                learned.seconds,
                listed(learned.signal_variances()),
                listed(learned.noise_variances()),
            ),
        );

        let order = self.by_relevance();
        let (shown, rest) = order.split_at(order.len().min(LISTED_COLUMNS));
        for &place in shown {
            let length = self.length_in_words(place);
            account.line("feature", format_args!("{}: {length}", self.columns[place]));
        }
        if !rest.is_empty() {
            let rest = counted(rest.len(), "more column");
            account.line("feature", format_args!("{rest}, of less relevance; --json lists all"));
        }
    }

    fn by_relevance(&self) -> Vec<usize> {
        let relevances = &self.learned.relevances;
        let mut order: Vec<usize> = (0..self.columns.len()).collect();
        order.sort_by(|&a, &b| relevances[b].total_cmp(&relevances[a]));
        order
    }

    fn length_in_words(&self, place: usize) -> String {
        match self.learned.length_scales[place] {
            f64::INFINITY => "constant".to_owned(),
            length => format!("length scale {}", rounded(length)),
        }
    }
}

/// One target's value, or a list of several targets'.
fn number_or_list(values: Vec<f64>) -> Value {
    if let [value] = values[..] { value.into() } else { values.into() }
}
