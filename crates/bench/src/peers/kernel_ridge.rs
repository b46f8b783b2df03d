//! The sections on kernel ridge regression.

use anyhow::Result;

use super::contest::{Contest, Rows, Spec};
use super::worker::{Job, Outcome};
use super::{Peers, table};
use crate::document::Block;
use crate::plot::{Panel, Series, Style, log_plot};

const CALIFORNIA: Spec = Spec {
    name: "California",
    file: "california_housing.csv",
    rows: Rows::All,
    kernel: "rbf",
    gamma: 0.1,
    ridge: None,
    targets: 1,
};
const CASP: Spec = Spec { name: "CASP", file: "casp.csv", gamma: 0.5, ..CALIFORNIA };
const IJCNN: Spec = Spec {
    name: "ijcnn1",
    file: "ijcnn1.csv.gz",
    rows: Rows::First(49_990),
    gamma: 0.05,
    ..CALIFORNIA
};
const COVTYPE: Spec = Spec { name: "Covtype", file: "covtype.csv.gz", ..CALIFORNIA };

const COLUMNS: [&str; 7] =
    ["solver", "as run", "seconds", "time over the first row's", "passes", "peak MB", "residual"];

fn row(label: &str, outcome: &Outcome, first: &Outcome) -> [String; 7] {
    let (bound, rank) = (
        if outcome.converged() { "" } else { "over " },
        outcome.rank.map(|rank| format!("rank {rank}, ")),
    );
    let shown = |value: Option<f64>, digits: usize| {
        value.map_or("–".to_string(), |value| format!("{value:.digits$}"))
    };
    [
        label.to_string(),
        format!("{}, {}{}", outcome.method, rank.unwrap_or_default(), outcome.detail),
        format!("{bound}{:.2}", outcome.seconds),
        format!("{bound}{:.2}", outcome.seconds / first.seconds),
        shown(outcome.passes, 1),
        shown(outcome.peak_bytes.map(|bytes| bytes / 1e6), 0),
        format!("{:.1e}", outcome.residual),
    ]
}

fn compared(title: &str, field: &[(impl AsRef<str>, Outcome)]) -> [Block; 2] {
    let rows = field.iter().map(|(label, outcome)| row(label.as_ref(), outcome, &field[0].1));
    [Block::Paragraph(format!("{title}:")), table(COLUMNS, rows)]
}

/// Runs `auto`, our other methods and the named peers on each problem.
fn race(
    peers: &Peers,
    specs: &[Spec],
    rivals: &[(&'static str, &str)],
) -> Result<(Vec<Block>, Vec<Panel>)> {
    let (mut blocks, mut panels) = (Vec::new(), Vec::new());
    for &spec in specs {
        let contest = Contest::new(peers, spec)?;
        let auto = contest.ours(&contest.job)?;
        let (rank, seconds) = (auto.rank.unwrap_or(0), auto.seconds);
        let named = |method: &str| Job {
            method: method.into(),
            max_seconds: Some(1.5 * seconds),
            ..contest.job.clone()
        };
        let pcg = contest.at_best_rank("cg", 3 * rank / 2, 10.0 * seconds)?;
        // A machine's speed drifts over minutes, so the two are also run back to back.
        let auto = auto.or_faster(contest.ours(&contest.job)?);
        let again = contest.at_rank("cg", pcg.rank, pcg.seconds)?;
        let pcg = pcg.or_faster(again);
        let mut field = vec![("sketchmo, default", auto.clone()), ("our PCG, best rank", pcg)];
        field.push(("our chained descent", contest.ours(&named("chained-cd"))?));
        if auto.method != "neighbour-cg" {
            field.push(("our neighbour CG", contest.ours(&named("neighbour-cg"))?));
        }
        for (label, name) in rivals {
            field.extend(contest.peer(name)?.map(|outcome| (*label, outcome)));
        }
        blocks.extend(compared(&contest.title, &field));
        let series = field.iter().enumerate().map(|(colour, (label, outcome))| {
            let points = outcome.history.iter().copied().filter(|&(_, residual)| residual < 1.0);
            let points = points.chain([(outcome.seconds, outcome.residual.max(1e-8))]);
            Series {
                label: label.to_string(),
                style: Style::Line(colour),
                points: points.map(Into::into).collect(),
            }
        });
        let (x_label, y_label) = ("seconds".to_string(), "relative residual".to_string());
        let title = contest.title.replace(", rbf", "");
        panels.push(Panel { title, x_label, y_label, series: series.collect(), mark: None });
    }
    Ok((blocks, panels))
}

fn drawn(name: &str, (mut blocks, panels): (Vec<Block>, Vec<Panel>)) -> Result<Vec<Block>> {
    let title = "Residual against time, set-up included".to_string();
    blocks.push(Block::Figure {
        file: format!("peers-{name}.svg"),
        svg: log_plot(&title, 2, &panels)?,
        title,
    });
    Ok(blocks)
}

const NUMPY: (&str, &str) = ("NumPy PCG, best rank", "numpy-pcg");

pub(super) fn california(peers: &Peers) -> Result<Vec<Block>> {
    let paper = [Spec { ridge: Some(0.16), ..CALIFORNIA }];
    // A direct solve takes the same time for any ridge, so scikit-learn runs once.
    let (mut blocks, mut panels) = race(peers, &paper, &[NUMPY, ("scikit-learn", "scikit-learn")])?;
    let second = race(peers, &[CALIFORNIA], &[NUMPY])?;
    blocks.extend(second.0);
    panels.extend(second.1);
    drawn("california", (blocks, panels))
}

pub(super) fn large(peers: &Peers) -> Result<Vec<Block>> {
    let specs = [CASP, IJCNN, Spec { rows: Rows::Random(100_000), ..COVTYPE }];
    drawn("large", race(peers, &specs, &[NUMPY])?)
}

pub(super) fn kernels(peers: &Peers) -> Result<Vec<Block>> {
    let casp = Spec { rows: Rows::Random(16_384), ..CASP };
    let specs = [Spec { kernel: "laplacian", ..CALIFORNIA }, Spec { kernel: "matern32", ..casp }];
    Ok(race(peers, &specs, &[])?.0)
}

pub(super) fn ablation(peers: &Peers) -> Result<Vec<Block>> {
    let contest = Contest::new(peers, Spec { rows: Rows::Random(16_384), ..CASP })?;
    let auto = contest.ours(&contest.job)?;
    let base = Job { max_seconds: Some(6.0 * auto.seconds), ..contest.job.clone() };
    let text = |text: &str| Some(text.to_string());
    let uniform =
        Job { method: "cd".into(), block_size: Some(512), batch_size: Some(4), ..base.clone() };
    let momentum = Job { beta: text("simple"), ..uniform.clone() };
    let deflated = Job { rank: Some(512), ..momentum.clone() };
    let neighbours = Job { sampler: text("neighbours"), ..deflated.clone() };
    let chained = Job { method: "chained-cd".into(), beta: text("0"), ..neighbours.clone() };
    let steps = [
        ("default, in f64 throughout", Job { double: true, ..base.clone() }),
        (
            "default, without the low-rank factor",
            Job { method: "neighbour-cg".into(), rank: Some(0), ..base.clone() },
        ),
        (
            "default, without the neighbour blocks",
            Job { method: "cg".into(), rank: auto.rank, ..base.clone() },
        ),
        ("uniform blocks, batch 4", uniform),
        ("and Nesterov momentum, β = 3/4", momentum),
        ("and deflation", deflated),
        ("and neighbour blocks", neighbours.clone()),
        ("the last, without momentum", Job { beta: None, ..neighbours }),
        ("chained rather than averaged, no momentum", chained.clone()),
        ("and momentum by line search", Job { beta: text("line-search"), ..chained }),
    ];
    let mut field = vec![("default", auto)];
    for (label, job) in steps {
        field.push((label, contest.ours(&job)?));
    }
    Ok(compared(&contest.title, &field).into())
}

/// Runs `auto` on each problem.
fn series(
    peers: &Peers,
    specs: impl IntoIterator<Item = (String, Spec)>,
) -> Result<Vec<(String, Outcome)>> {
    let run = |(label, spec)| {
        let contest = Contest::new(peers, spec)?;
        Ok((label, contest.ours(&contest.job)?))
    };
    specs.into_iter().map(run).collect()
}

pub(super) fn scaling(peers: &Peers) -> Result<Vec<Block>> {
    let mut blocks = Vec::new();
    for spec in [CALIFORNIA, CASP] {
        let specs = [("one target", 1), ("ten targets", 10)]
            .map(|(label, targets)| (label.to_string(), Spec { targets, ..spec }));
        blocks.extend(compared(spec.name, &series(peers, specs)?));
    }
    let sizes = [12_500, 25_000, 50_000]
        .map(|n| (format!("n = {n}"), Spec { rows: Rows::Random(n), ..COVTYPE }));
    blocks.extend(compared("Random rows of Covtype", &series(peers, sizes)?));
    Ok(blocks)
}

pub(super) fn covtype(peers: &Peers) -> Result<Vec<Block>> {
    let contest = Contest::new(peers, COVTYPE)?;
    Ok(compared(&contest.title, &[("sketchmo, default", contest.ours(&contest.job)?)]).into())
}
