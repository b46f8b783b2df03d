//! `sketchmo fit`: read the table, pick or learn the kernel, solve, score, and write the model.

use sketchmo::kernels::AsRows;
use sketchmo::{Family, KernelRidge, Model, Stop};
use sketchmo_io::{Dataset, Reader, Schema, Selection};

use crate::args::{Columns, Fit, ModelFlags};
use crate::console::Console;
use crate::failure::{Failure, Status};
use crate::holdout::{Rows, Split};
use crate::learn::{self, Learning};
use crate::ranks;
use crate::report::{Account, counted, rounded};
use crate::run::{Files, Run};
use crate::search::{self, Trial};
use crate::signals::Signals;

pub fn fit(flags: &Fit, console: Console, signals: Signals) -> Result<Status, Failure> {
    let family = family(&flags.model)?;
    let files = Files { inputs: &[&flags.data], output: flags.output.as_deref() };
    let mut run = Run::prepare(&flags.solver, files, console, signals)?;

    let mut reader = run.reader(&flags.reading);
    if !treats_features_apart(flags) {
        reader = reader.keep_sparse();
    }
    let Dataset { schema, features, sparse_features, targets, weights, .. } =
        read_dataset(flags, &reader, console)?;
    if flags.output.is_some() {
        sketchmo_io::check_storable(&flags.data, &schema)?;
    }

    let mut rows = Rows { features, sparse_features, targets, weights };
    let mut held_out = None;
    if let Some(share) = flags.holdout {
        let Split { fitted, held } = rows.split(share, flags.solver.seed, "--holdout")?;
        rows = fitted;
        held_out = Some(held);
    }

    let mut account = Account::default();
    describe_data(&mut account, &schema, &rows);
    let sketchmo::Fit { model, report, .. } = if flags.model.learn {
        let (fit, learning) = learn::fit(&flags.model, &schema, &rows, &mut run)?;
        describe_learning(&mut account, &fit.model, &learning);
        learning.warn_if_short(console);
        run.bars = learning.relevances();
        fit
    } else {
        let estimator = estimator(&flags.model, family, &schema)?;
        fit_as_given(flags, estimator, &schema, &rows, &mut run, &mut account)?
    };
    account.solver(&report);

    // The model is written even if it cannot be scored, so a failure here is returned last.
    let scoring = match held_out.filter(|_| report.stop != Stop::Interrupted) {
        Some(held) => describe_holdout(&mut account, &model, &schema, &held),
        None => Ok(()),
    };
    let title = flags.data.file_name().unwrap_or_default().to_string_lossy();
    let status = run.conclude(&title, &report, account, |out| {
        sketchmo_io::write_model(out, &model, Some(&schema))
    })?;
    scoring.map(|()| status)
}

/// Fits with the ridge and γ of the flags, or with the best of several.
fn fit_as_given(
    flags: &Fit,
    estimator: KernelRidge,
    schema: &Schema,
    rows: &Rows,
    run: &mut Run<'_>,
    account: &mut Account,
) -> Result<sketchmo::Fit, Failure> {
    let estimator = estimator.options(run.options.clone());
    let classify = schema.classes().is_some();
    let searches = flags.model.gamma.len() > 1 || flags.model.ridge.len() > 1;
    let trials =
        if searches { search::search(flags, &estimator, rows, classify, run)? } else { Vec::new() };
    let choice = Choice::new(&flags.model, &trials);

    // After a signal during the search, this stops before its first iteration.
    let estimator = choice.apply_to(estimator);
    let fit = run.solve(None, |control| {
        estimator.fit_with(rows, &rows.targets, rows.weights.as_deref(), control)
    })?;

    let shared_gamma = flags.model.feature_gamma.is_empty().then(|| fit.model.kernel().gamma()[0]);
    if searches {
        search::add_to(account, &trials, shared_gamma, classify);
    }
    describe_model(account, &fit.model, shared_gamma, choice.ridge);
    Ok(fit)
}

fn read_dataset(
    flags: &Fit,
    reader: &Reader,
    console: Console,
) -> Result<Dataset, sketchmo_io::Error> {
    console.noting(|notes| {
        let table = reader.table(&flags.data, notes)?;
        table.dataset(&selection(&flags.columns, table.names()), notes)
    })
}

/// Whether a flag names single features or gives each a setting, which needs a column for each.
fn treats_features_apart(flags: &Fit) -> bool {
    let Columns { target, features, drop, categorical, weights, .. } = &flags.columns;
    let names_features = [features, drop, categorical].iter().any(|list| !list.is_empty());
    let targets_feature = target.iter().any(|name| !name.starts_with("label"));
    let sets_each = flags.model.learn || !flags.model.feature_gamma.is_empty();
    names_features || targets_feature || weights.is_some() || sets_each
}

fn selection(flags: &Columns, names: &[String]) -> Selection {
    let selection = Selection::new()
        .target(column_list(&flags.target, names))
        .features(column_list(&flags.features, names))
        .drop(column_list(&flags.drop, names))
        .categorical(column_list(&flags.categorical, names))
        .classify(flags.classify)
        .missing(flags.missing.into());
    match &flags.weights {
        Some(column) => selection.weights(column),
        None => selection,
    }
}

/// The columns that a flag names. A value is a list, unless it is one of `names`, comma and all.
fn column_list(values: &[String], names: &[String]) -> Vec<String> {
    let mut columns = Vec::new();
    for value in values {
        if names.contains(value) {
            columns.push(value.clone());
        } else {
            columns.extend(value.split(',').map(|name| name.trim().to_owned()));
        }
    }
    columns
}

fn family(flags: &ModelFlags) -> Result<Family, Failure> {
    let has_polynomial_flags = flags.degree.is_some() || flags.coef0.is_some();
    let family = flags.kernel.as_deref().map_or(Ok(Family::Rbf), str::parse)?;
    if flags.learn {
        learn::check_family(&family)?;
    }

    match family {
        Family::Polynomial { degree, coef0 } => Ok(Family::Polynomial {
            degree: flags.degree.unwrap_or(degree),
            coef0: flags.coef0.unwrap_or(coef0),
        }),
        _ if has_polynomial_flags => {
            Err(Failure::Usage("--degree and --coef0 need --kernel polynomial".to_owned()))
        }
        family => Ok(family),
    }
}

/// The estimator with every setting that a search leaves alone.
fn estimator(flags: &ModelFlags, family: Family, schema: &Schema) -> Result<KernelRidge, Failure> {
    let estimator =
        KernelRidge::new(family).standardize(!flags.no_standardize).intercept(!flags.no_intercept);
    if flags.feature_gamma.is_empty() {
        return Ok(estimator);
    }
    Ok(estimator.gammas(&gamma_for_each_feature(&flags.feature_gamma, schema)?))
}

/// A γ for each feature, from one for each column: the indicators of a text column share theirs.
fn gamma_for_each_feature(gammas: &[f64], schema: &Schema) -> Result<Vec<f64>, Failure> {
    let sources = schema.feature_sources();
    let widths: Vec<_> = sources.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
    if gammas.len() != widths.len() {
        return Err(Failure::Input(format!(
            "--feature-gamma has {}, but the table has {}",
            counted(gammas.len(), "value"),
            counted(widths.len(), "feature column")
        )));
    }

    let columns = gammas.iter().zip(widths);
    Ok(columns.flat_map(|(&gamma, width)| std::iter::repeat_n(gamma, width)).collect())
}

/// The ridge and the γ of the final fit.
struct Choice {
    /// `None` stands for the estimator's own.
    gamma: Option<f64>,
    ridge: f64,
}

impl Choice {
    /// Those of the best trial, or else the first that the flags give.
    fn new(flags: &ModelFlags, trials: &[Trial]) -> Self {
        match trials.iter().find(|trial| trial.best) {
            Some(best) => Self { gamma: best.gamma, ridge: best.ridge },
            None => Self { gamma: flags.gamma.first().copied(), ridge: flags.ridge[0] },
        }
    }

    fn apply_to(&self, estimator: KernelRidge) -> KernelRidge {
        let estimator = estimator.ridge(self.ridge);
        match self.gamma {
            Some(gamma) => estimator.gamma(gamma),
            None => estimator,
        }
    }
}

fn describe_data(account: &mut Account, schema: &Schema, rows: &Rows) {
    let count = rows.count();
    let width = rows.as_rows().ncols();
    let classes = schema.classes().map(|classes| format!(" ({} classes)", classes.len()));
    let targets = schema.targets().join(", ") + &classes.unwrap_or_default();
    account.line(
        "data",
        format_args!("{}, {}, target {targets}", counted(count, "row"), counted(width, "feature")),
    );

    account.key("rows", count);
    account.key("features", width);
    account.key("targets", schema.targets());
    account.key("classes", schema.classes());
}

/// `shared_gamma` is the γ of every feature, unless each has its own.
fn describe_model(account: &mut Account, model: &Model, shared_gamma: Option<f64>, ridge: f64) {
    let family = model.kernel().family();
    let mut parts = vec![format!("{} kernel", family.name())];
    if let Family::Polynomial { degree, coef0 } = *family {
        parts.push(format!("degree {}, coef0 {}", rounded(degree), rounded(coef0)));
        account.key("degree", degree);
        account.key("coef0", coef0);
    }
    if !matches!(family, Family::Linear) {
        parts.push(format!("gamma {}", shared_gamma.map_or("by feature".to_owned(), rounded)));
    }
    account.line("model", format_args!("{}, ridge {}", parts.join(", "), rounded(ridge)));

    account.key("kernel", family.name());
    match shared_gamma {
        Some(gamma) => account.key("gamma", gamma),
        None => account.key("gamma", model.kernel().gamma()),
    }
    account.key("ridge", ridge);
}

fn describe_learning(account: &mut Account, model: &Model, learning: &Learning) {
    learning.add_to(account);
    describe_model(account, model, None, learning.ridge());
}

fn describe_holdout(
    account: &mut Account,
    model: &Model,
    schema: &Schema,
    held: &Rows,
) -> Result<(), Failure> {
    let outputs = model.predict_shared(held, ranks::team())?;
    let classify = schema.classes().is_some();
    held.score(&outputs, classify).add_to(account, schema.targets());
    Ok(())
}
