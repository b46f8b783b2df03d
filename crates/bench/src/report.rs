//! What a matrix showed, as a report, as a summary and as sections of the manual.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use anyhow::{Context, Result};
use sketchmo_io::write_atomically;

use crate::cell::{Case, Cell, Sheet};
use crate::document::{Block, html, markdown};
use crate::figure::figure;
use crate::plan::{Settings, Solver};
use crate::results::{Metric, Results, Spread};
use crate::variant::Variant;
use crate::verdict::{CLAIMS, SEARCH_BATCH, measured_saturation, search_cost};
use crate::workers::Workers;

const BEGIN: &str = "<!-- measured: begin -->";
const END: &str = "<!-- measured: end -->";
const ABSENT: &str = "–";

/// What was asked for, and what was done about it.
pub(crate) struct Scope<'a> {
    pub plan: &'a Settings,
    pub workers: Workers,
    pub filtered: bool,
    /// Cells taken from an earlier run.
    pub reused: usize,
    pub left_out: Vec<String>,
}

/// The plots and verdicts of a matrix. It displays as a short summary.
#[derive(Debug)]
pub struct Report {
    summary: Vec<String>,
    blocks: Vec<Block>,
    /// The numbers behind the plots.
    appendix: Vec<Block>,
}

impl Report {
    pub(crate) fn new(scope: &Scope<'_>, sheets: &[Sheet], results: &Results) -> Result<Self> {
        let mut notes = vec![tally(results)];
        if scope.filtered {
            notes.push("Filters chose a part of the matrix.".into());
        }
        if !scope.left_out.is_empty() {
            notes.push(format!("Left out: {}.", scope.left_out.join("; ")));
        }
        let mut blocks = vec![
            Block::Heading("Verdicts".into()),
            Block::Paragraph(format!("{} {}", setting(scope), notes.join(" "))),
            verdicts(results),
            Block::Paragraph(
                "The ratio of each numbered claim, in each case. k is the block size, m* = √κ/2 the \
                 predicted saturation, and the best m that with the fewest iterations for \
                 β = 1 − 1/m. ✗ marks a ratio over its limit, and ≤ or ≥ a bound that an unfinished \
                 run leaves."
                    .into(),
            ),
            ratios(results),
        ];
        blocks.extend(search(results));
        let mut appendix = Vec::new();
        for sheet in sheets {
            let title = title(scope.plan, sheet);
            let heading = format!("Sweep {} on {}", sheet.sweep, sheet.data);
            let numbers = [
                Block::Paragraph(format!("{title}. Median iterations at each batch size m:")),
                iterations(sheet, results),
            ];
            blocks.push(Block::Heading(heading.clone()));
            if sheet.table {
                blocks.extend(numbers);
            } else {
                let file = format!("{}-{}.svg", sheet.sweep, sheet.data);
                blocks.push(Block::Figure { file, svg: figure(&title, sheet, results)?, title });
                appendix.push(Block::Heading(format!("{heading}, in numbers")));
                appendix.extend(numbers);
            }
        }
        if scope.reused > 0 {
            notes.push(format!(
                "{} cells are from an earlier run; --fresh redoes them.",
                scope.reused
            ));
        }
        notes.extend(CLAIMS.iter().map(|c| format!("- {}: {}", c.text, c.verdict(results))));
        Ok(Self { summary: notes, blocks, appendix })
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        self.write_plots(folder)?;
        let page = html("Mini-batch momentum, measured", self.blocks.iter().chain(&self.appendix));
        Ok(write_atomically(folder.join("report.html"), |out| out.write_all(page.as_bytes()))?)
    }

    /// Replaces what stands between `<!-- measured: begin -->` and `<!-- measured: end -->` in a
    /// Markdown page by the verdicts, tables and plots. The plots go to `plots` beside the page.
    pub fn update_page(&self, page: impl AsRef<Path>) -> Result<()> {
        let page = page.as_ref();
        let text = std::fs::read_to_string(page)
            .with_context(|| format!("cannot read {}", page.display()))?;
        let (before, after) = text
            .split_once(BEGIN)
            .and_then(|(before, rest)| Some((before, rest.split_once(END)?.1)))
            .with_context(|| format!("{} needs the line {BEGIN}, then {END}", page.display()))?;
        self.write_plots(&page.with_file_name("plots"))?;
        let measured = markdown(&self.blocks);
        Ok(write_atomically(page, |out| {
            write!(out, "{before}{BEGIN}\n\n{measured}\n{END}{after}")
        })?)
    }

    fn write_plots(&self, folder: &Path) -> Result<()> {
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        for block in &self.blocks {
            if let Block::Figure { file, svg, .. } = block {
                write_atomically(folder.join(file), |out| out.write_all(svg.as_bytes()))?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.summary.join("\n"))
    }
}

fn setting(scope: &Scope<'_>) -> String {
    let (Settings { rows, gamma, seeds, max_rows, .. }, workers) = (scope.plan, scope.workers);
    format!(
        "n = {rows}, γ = {gamma}, seeds {seeds:?}, at most {max_rows} sampled rows a run. Machine: \
         {}; runs at a time: {}; threads for each: {}.",
        processor(),
        workers.count,
        workers.threads
    )
}

/// The processor's name and its widest SIMD units.
pub(crate) fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let name = model.map_or(std::env::consts::ARCH, |(_, name)| name.trim());
    format!("{name} with {}", sketchmo::kernels::Level::default().name())
}

fn tally(results: &Results) -> String {
    let runs = || results.runs.values().flatten();
    format!(
        "{} runs, of which {} stopped short of the tolerance, and {} more for tuning took {:.0} s \
         added up.",
        runs().count(),
        runs().filter(|run| !run.converged()).count(),
        results.trials.len(),
        runs().chain(&results.trials).map(|run| run.seconds).sum::<f64>()
    )
}

fn title(plan: &Settings, sheet: &Sheet) -> String {
    let (name, data) = (&sheet.data, &plan.data[&sheet.data]);
    let Some(Cell { case, .. }) = sheet.cells.first() else { return name.clone() };
    let system = match (case.solver, data.planted) {
        (Solver::Kaczmarz, _) => "Kaczmarz on the features".to_string(),
        (Solver::Cd, true) => format!("CD, λ = {:?}, y = K·(Gaussian)", data.ridge),
        (Solver::Cd, false) => format!("CD, λ = {:?}", data.ridge),
    };
    format!("{name}: {system}, {} blocks, tolerance {:e}", case.sampler, data.tolerance)
}

fn row<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(String::from).into()
}

fn or_absent(value: Option<impl ToString>) -> String {
    value.map_or(ABSENT.to_string(), |value| value.to_string())
}

fn verdicts(results: &Results) -> Block {
    let mut rows = vec![row(["claim", "verdict", "ratio", "limit"])];
    for (number, claim) in (1..).zip(&CLAIMS) {
        let (text, limit) = (format!("{number}. {}", claim.text), claim.limit.to_string());
        rows.push(row([&text, &claim.verdict(results), claim.test, &limit]));
    }
    Block::Table(rows)
}

fn ratios(results: &Results) -> Block {
    let mut rows = vec![row(["case", "κ", "m*", "best m"])];
    rows[0].extend((1..=CLAIMS.len()).map(|number| number.to_string()));
    for (case, estimate) in &results.estimates {
        let bound = if estimate.settled { "" } else { "≥ " };
        let mut cells = vec![
            case.to_string(),
            format!("{bound}{:.0}", estimate.kappa),
            format!("{bound}{}", estimate.saturation),
            or_absent(measured_saturation(results, case)),
        ];
        cells.extend(CLAIMS.iter().map(|claim| {
            or_absent((claim.ratio)(results, case).map(|ratio| match ratio.within(claim.limit) {
                Some(false) => format!("{ratio} ✗"),
                _ => ratio.to_string(),
            }))
        }));
        rows.push(cells);
    }
    Block::Table(rows)
}

fn median_iterations(results: &Results, cell: &Cell) -> String {
    or_absent(results.runs.get(cell).map(|runs| {
        let spread = Spread::of(runs, Metric::Iterations);
        format!("{}{:.0}", if spread.converged { "" } else { "≥ " }, spread.median)
    }))
}

fn iterations(sheet: &Sheet, results: &Results) -> Block {
    let batches: BTreeSet<usize> = sheet.cells.iter().map(|cell| cell.batch_size).collect();
    let lines: BTreeSet<_> = sheet.cells.iter().map(|cell| (&cell.case, cell.variant)).collect();
    let mut rows = vec![row(["block size", "method"])];
    rows[0].extend(batches.iter().map(|m| format!("m = {m}")));
    for (case, variant) in lines {
        let mut cells = vec![case.block_size.to_string(), variant.label()];
        cells.extend(batches.iter().map(|&batch_size| {
            median_iterations(results, &Cell { case: case.clone(), variant, batch_size })
        }));
        rows.push(cells);
    }
    Block::Table(rows)
}

/// The adaptive β against the grid of fixed ones, if the matrix has both.
fn search(results: &Results) -> Vec<Block> {
    let line = |case: &Case| {
        let ratios = [Metric::Iterations, Metric::Rows].map(|m| search_cost(results, case, m));
        let (iterations, rows) = (ratios[0]?.to_string(), ratios[1]?.to_string());
        let [fixed, adaptive] = [Variant::Fixed, Variant::ADAPTIVE].map(|variant| Cell {
            case: case.clone(),
            variant,
            batch_size: SEARCH_BATCH,
        });
        let (best, phi) = (results.runs[&fixed].first()?, |beta: f64| 1.0 / (1.0 - beta));
        let trials = results.trials.iter().filter(|trial| trial.cell() == fixed);
        let mut grid: Vec<f64> = trials.chain([best]).filter_map(|run| run.beta).map(phi).collect();
        grid.sort_by(f64::total_cmp);
        let grid = Vec::from_iter(grid.iter().map(|phi| format!("{phi:.1}"))).join(", ");
        let best = format!("{:.1}", phi(best.beta?));
        let [fixed, adaptive] = [fixed, adaptive].map(|cell| median_iterations(results, &cell));
        Some(row([&case.to_string(), &grid, &best, &fixed, &adaptive, &iterations, &rows]))
    };
    let mut rows: Vec<_> = results.estimates.keys().filter_map(line).collect();
    if rows.is_empty() {
        return Vec::new();
    }
    let ratio = ["ratio of iterations", "ratio of rows"];
    rows.insert(0, row(["case", "φ tried", "best φ", "fixed", "adaptive", ratio[0], ratio[1]]));
    vec![
        Block::Heading(format!("The adaptive β at a batch of {SEARCH_BATCH}")),
        Block::Paragraph(
            "Median iterations with the best fixed β = 1 − 1/φ and with the search. Its rows count \
             both arms."
                .into(),
        ),
        Block::Table(rows),
    ]
}
