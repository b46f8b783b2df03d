//! `sketchmo fit`.

use sketchmo::{Family, KernelRidge, Model, Stop};
use sketchmo_io::{Dataset, Schema, Selection};

use crate::args::{Columns, Fit, ModelFlags};
use crate::console::Console;
use crate::failure::{Failure, Status};
use crate::holdout::Rows;
use crate::report::{Account, counted, rounded};
use crate::run::Run;
use crate::search;
use crate::signals::Signals;

pub fn fit(flags: &Fit, console: Console, signals: Signals) -> Result<Status, Failure> {
    let family = family(&flags.model)?;
    let mut run =
        Run::prepare(&flags.solver, (&[&flags.data], flags.output.as_deref()), console, signals)?;
    let Dataset { schema, features, targets, weights, .. } = console.noting(|notes| {
        let table = flags.reading.reader(flags.solver.max_memory).table(&flags.data, notes)?;
        table.dataset(&selection(&flags.columns, table.names()), notes)
    })?;
    let (mut rows, mut held_out) = (Rows { features, targets, weights }, None);
    if let Some(share) = flags.holdout {
        let (rest, held) = rows.split(share, flags.solver.seed, "--holdout")?;
        (rows, held_out) = (rest, Some(held));
    }

    let ModelFlags { gamma: gammas, ridge: ridges, feature_gamma, .. } = &flags.model;
    let mut estimator = KernelRidge::new(family)
        .standardize(!flags.model.no_standardize)
        .intercept(!flags.model.no_intercept)
        .options(run.options.clone());
    if !feature_gamma.is_empty() {
        estimator = estimator.gammas(&spread(feature_gamma, &schema)?);
    }
    let searches = gammas.len() > 1 || ridges.len() > 1;
    let trials =
        if searches { search::search(flags, &estimator, &rows, &mut run)? } else { Vec::new() };
    let best = trials.iter().find(|trial| trial.best).map(|best| (best.gamma, best.ridge));
    let (gamma, ridge) = best.unwrap_or((gammas.first().copied(), ridges[0]));
    let estimator = gamma.into_iter().fold(estimator.ridge(ridge), KernelRidge::gamma);
    // After a signal during the search, this stops before its first iteration.
    let sketchmo::Fit { model, report, .. } = run.solve(None, |control| {
        estimator.fit_with(&rows.features, &rows.targets, rows.weights.as_deref(), control)
    })?;

    let mut account = Account::default();
    describe_data(&mut account, &schema, &rows);
    let one_gamma = Some(model.kernel().gamma()[0]).filter(|_| feature_gamma.is_empty());
    if searches {
        search::add_to(&mut account, &trials, one_gamma, flags.columns.classify);
    }
    describe_model(&mut account, &model, one_gamma, ridge);
    account.solver(&report);
    let mut scoring = Ok(());
    if let Some(held) = held_out.filter(|_| report.stop != Stop::Interrupted) {
        let score = model
            .predict(&held.features)
            .map(|outputs| held.score(&outputs, flags.columns.classify));
        scoring = score.map(|score| score.add_to(&mut account, schema.targets()));
    }
    // The model is written even if it could not be scored.
    let title = flags.data.file_name().unwrap_or_default().to_string_lossy();
    let status = run.conclude(&title, (&report, account), |out| {
        sketchmo_io::write_model(out, &model, Some(&schema))
    })?;
    Ok(scoring.map(|()| status)?)
}

fn family(flags: &ModelFlags) -> Result<Family, Failure> {
    match flags.kernel.parse()? {
        Family::Polynomial { degree, coef0 } => Ok(Family::Polynomial {
            degree: flags.degree.unwrap_or(degree),
            coef0: flags.coef0.unwrap_or(coef0),
        }),
        _ if flags.degree.or(flags.coef0).is_some() => {
            Err(Failure::Usage("--degree and --coef0 need --kernel polynomial".to_owned()))
        }
        family => Ok(family),
    }
}

fn selection(flags: &Columns, names: &[String]) -> Selection {
    // A value is a list, unless it is the name of a column that has a comma in it.
    let list = |values: &[String]| {
        let mut columns = Vec::new();
        for value in values {
            match names.contains(value) {
                true => columns.push(value.clone()),
                false => columns.extend(value.split(',').map(|name| name.trim().to_owned())),
            }
        }
        columns
    };
    let selection = Selection::new()
        .target(list(&flags.target))
        .features(list(&flags.features))
        .drop(list(&flags.drop))
        .categorical(list(&flags.categorical))
        .classify(flags.classify)
        .missing(flags.missing.into());
    flags.weights.iter().fold(selection, Selection::weights)
}

/// A γ for each feature, from one for each column: the indicators of a text column share theirs.
fn spread(gammas: &[f64], schema: &Schema) -> Result<Vec<f64>, Failure> {
    let sources = schema.feature_sources();
    let columns: Vec<_> = sources.chunk_by(|a, b| a == b).collect();
    if gammas.len() != columns.len() {
        let (given, needed) =
            (counted(gammas.len(), "value"), counted(columns.len(), "feature column"));
        return Err(Failure::Input(format!(
            "--feature-gamma has {given}, but the table has {needed}"
        )));
    }
    Ok(columns
        .iter()
        .zip(gammas)
        .flat_map(|(column, &gamma)| column.iter().map(move |_| gamma))
        .collect())
}

fn describe_data(account: &mut Account, schema: &Schema, rows: &Rows) {
    let (count, width) = (rows.count(), rows.features.ncols());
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

fn describe_model(account: &mut Account, model: &Model, one_gamma: Option<f64>, ridge: f64) {
    let family = model.kernel().family();
    let mut parts = vec![format!("{} kernel", family.name())];
    if let Family::Polynomial { degree, coef0 } = *family {
        parts.push(format!("degree {}, coef0 {}", rounded(degree), rounded(coef0)));
        account.key("degree", degree);
        account.key("coef0", coef0);
    }
    if !matches!(family, Family::Linear) {
        parts.push(format!("gamma {}", one_gamma.map_or("by feature".to_owned(), rounded)));
    }
    account.line("model", format_args!("{}, ridge {}", parts.join(", "), rounded(ridge)));
    account.key("kernel", family.name());
    match one_gamma {
        Some(gamma) => account.key("gamma", gamma),
        None => account.key("gamma", model.kernel().gamma()),
    }
    account.key("ridge", ridge);
}
