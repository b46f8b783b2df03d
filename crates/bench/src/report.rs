//! What a matrix showed, as a report, as a summary and as sections of the manual.

use std::fmt;
use std::path::Path;

use anyhow::Result;

use crate::cell::Sheet;
use crate::document::{Block, html, markdown};
use crate::plan::{Settings, Solver};
use crate::results::Results;
use crate::verdict::CLAIMS;
use crate::workers::Workers;
use crate::{figure, machine, page, tables};

const BEGIN: &str = "<!-- measured: begin -->";
const END: &str = "<!-- measured: end -->";
const ABOUT_RATIOS: &str = "The ratio of each numbered claim, in each case. k is the block size, \
    m* = √κ/2 the predicted saturation, and the best m that with the fewest iterations for \
    β = 1 − 1/m. ✗ marks a ratio over its limit, and ≤ or ≥ a bound that an unfinished run leaves.";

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
        let notes = notes(scope, sheets, results);
        let mut blocks = vec![
            Block::Heading("Verdicts".into()),
            Block::Paragraph(format!("{} {}", setting(scope), notes.join(" "))),
            tables::verdicts(results),
            Block::Paragraph(ABOUT_RATIOS.into()),
            tables::ratios(results),
        ];
        blocks.extend(tables::adaptive_search(results));

        let mut summary = notes;
        if scope.reused > 0 {
            let reused = scope.reused;
            summary.push(format!("{reused} cells are from an earlier run; --fresh redoes them."));
        }
        for claim in &CLAIMS {
            summary.push(format!("- {}: {}", claim.text, claim.verdict(results)));
        }

        let mut report = Self { summary, blocks, appendix: Vec::new() };
        for sheet in sheets {
            report.add_sheet(scope.plan, sheet, results)?;
        }
        Ok(report)
    }

    /// Replaces what stands between `<!-- measured: begin -->` and `<!-- measured: end -->` in a
    /// Markdown page by the verdicts, tables and plots. The plots go to `plots` beside the page.
    ///
    /// # Errors
    ///
    /// If the page lacks those lines, or a file cannot be read or written.
    pub fn update_page(&self, page: impl AsRef<Path>) -> Result<()> {
        let page = page.as_ref();
        page::replace_between(page, BEGIN, END, &format!("\n\n{}\n", markdown(&self.blocks)))?;
        page::write_figures(&page.with_file_name("plots"), &self.blocks)
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        page::write_figures(folder, &self.blocks)?;
        let all = self.blocks.iter().chain(&self.appendix);
        page::write(&folder.join("report.html"), &html("Mini-batch momentum, measured", all))
    }

    fn add_sheet(&mut self, plan: &Settings, sheet: &Sheet, results: &Results) -> Result<()> {
        let heading = format!("Sweep {} on {}", sheet.sweep, sheet.data);
        let caption = format!("{}. Median iterations at each batch size m:", title(plan, sheet));
        let numbers = [Block::Paragraph(caption), tables::iterations(sheet, results)];

        self.blocks.push(Block::Heading(heading.clone()));
        if sheet.table {
            self.blocks.extend(numbers);
        } else {
            self.blocks.extend(figures(plan, sheet, results)?);
            self.appendix.push(Block::Heading(format!("{heading}, in numbers")));
            self.appendix.extend(numbers);
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.summary.join("\n"))
    }
}

/// The figure of a sheet's methods. Where it has several samplers, a figure that compares them, and
/// then that of each one's methods.
fn figures(plan: &Settings, sheet: &Sheet, results: &Results) -> Result<Vec<Block>> {
    let stem = format!("{}-{}", sheet.sweep, sheet.data);
    let of_methods = |sheet: &Sheet, file: String| {
        let title = title(plan, sheet);
        figure::of_methods(&title, sheet, results).map(|svg| Block::Figure { file, title, svg })
    };
    if !sheet.compares_samplers() {
        return Ok(vec![of_methods(sheet, format!("{stem}.svg"))?]);
    }

    let title = title(plan, sheet);
    let svg = figure::of_samplers(&title, sheet, results)?;
    let mut figures = vec![Block::Figure { file: format!("{stem}.svg"), title, svg }];
    for sampler in sheet.samplers() {
        figures.push(of_methods(&sheet.with_only(sampler), format!("{stem}-{sampler}.svg"))?);
    }
    Ok(figures)
}

fn setting(scope: &Scope<'_>) -> String {
    let Settings { rows, gamma, seeds, max_rows, .. } = scope.plan;
    format!(
        "n = {rows}, γ = {gamma}, seeds {seeds:?}, at most {max_rows} sampled rows a run. Machine: \
         {}; runs at a time: {}; threads for each: {}.",
        machine::processor(),
        scope.workers.count,
        scope.workers.threads
    )
}

/// What ran, and what did not.
fn notes(scope: &Scope<'_>, sheets: &[Sheet], results: &Results) -> Vec<String> {
    let runs = || results.runs.values().flatten();
    let mut notes = vec![format!(
        "{} runs, of which {} stopped short of the tolerance, and {} more for tuning took {:.0} s \
         added up.",
        runs().count(),
        runs().filter(|run| !run.converged()).count(),
        results.trials.len(),
        runs().chain(&results.trials).map(|run| run.seconds).sum::<f64>()
    )];

    if let Some(sheet) = sheets.iter().find(|sheet| sheet.compares_samplers()) {
        notes.push(format!("Samplers side by side: {}.", sheet.samplers().join(", ")));
    }
    if scope.filtered {
        notes.push("Filters chose a part of the matrix.".into());
    }
    if !scope.left_out.is_empty() {
        notes.push(format!("Left out: {}.", scope.left_out.join("; ")));
    }
    notes
}

fn title(plan: &Settings, sheet: &Sheet) -> String {
    let name = &sheet.data;
    let data = &plan.data[name];
    let system = match &sheet.solver {
        Solver::Custom(name) => name.clone(),
        Solver::Kaczmarz => "Kaczmarz on the features".to_string(),
        Solver::Cd if data.planted => format!("CD, λ = {:?}, y = K·(Gaussian)", data.ridge),
        Solver::Cd => format!("CD, λ = {:?}", data.ridge),
    };
    let blocks = match sheet.samplers()[..] {
        [sampler] => format!("{sampler} blocks"),
        _ => "by sampler".to_string(),
    };
    format!("{name}: {system}, {blocks}, tolerance {:e}", data.tolerance)
}
