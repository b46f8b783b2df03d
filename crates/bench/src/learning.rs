//! Whether the steps that learn a kernel fall as 1/m with the batch.
//!
//! A long run gives the least loss on rows left out. For each batch size and seed, a bisection then
//! finds the fewest steps with which the learner comes within a tolerance of it.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::Result;
use sketchmo::Family;
use sketchmo::gp::{Learner, Observations, Parameters};
use sketchmo::momentum::Beta;

use crate::data::{self, Standardised};
use crate::document::{Block, html, markdown};
use crate::page;
use crate::plan::Learning;
use crate::plot::{Panel, Point, Series, Style, log_plot};
use crate::workers::Workers;

const BEGIN: &str = "<!-- measured: learning -->";
const END: &str = "<!-- end -->";
const TITLE: &str = "Steps to learn a kernel";

/// The numbers of steps that are tried: a factor of √2 apart.
const STEPS: [usize; 17] =
    [4, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128, 181, 256, 362, 512, 724, 1024];
/// The start and the floor on the ridge are those of `fit --learn`.
const FIRST_NOISE: f64 = 0.1;
const LEAST_RIDGE: f64 = 1e-5;
/// Steps fall as 1/m while steps × m stays within this factor of its value at the least batch.
const ALLOWED_FACTOR: f64 = 2.0;

/// The outcome of a matrix's `[learning]` experiment. It displays as its verdicts.
#[derive(Debug)]
pub struct LearningReport {
    verdicts: Vec<String>,
    blocks: Vec<Block>,
}

/// The learner with one batch size, with momentum or without.
#[derive(Clone, Copy, PartialEq)]
struct Arm {
    batch_size: usize,
    has_momentum: bool,
}

struct Job {
    arm: Arm,
    seed: u64,
}

/// The fewest steps of an arm for each seed, in order. `None`, which is more than any, comes last.
struct Tally {
    arm: Arm,
    steps: Vec<Option<usize>>,
}

/// What was measured on one data set.
pub(crate) struct Measured {
    name: String,
    tallies: Vec<Tally>,
}

/// One data set, and the loss to reach on it.
struct Task<'a> {
    data: &'a Observations,
    family: Family,
    start: Parameters,
    goal: f64,
}

pub(crate) fn measure(
    name: &str,
    table: Standardised,
    settings: &Learning,
    seeds: &[u64],
    workers: Workers,
) -> Result<Measured> {
    let Standardised { features, mut targets } = table;
    data::standardise(targets.col_mut(0));
    let lengths = vec![(features.ncols() as f64).sqrt(); features.ncols()];
    let data = Observations::new(features, targets)?.least_ridge(LEAST_RIDGE)?.without_copies();

    let start = Parameters::new(lengths, 1.0, FIRST_NOISE)?;
    let mut task = Task { data: &data, family: settings.kernel.parse()?, start, goal: 0.0 };
    task.goal =
        task.loss(&Learner::new(&data).steps(settings.reference_steps))? + settings.tolerance;

    let arm = |has_momentum| move |&batch_size: &usize| Arm { batch_size, has_momentum };
    let arms = settings.batches.iter().map(arm(true)).chain(settings.plain.iter().map(arm(false)));
    let mut tallies: Vec<Tally> = arms.map(|arm| Tally { arm, steps: Vec::new() }).collect();
    let jobs_of =
        |tally: &Tally| Vec::from_iter(seeds.iter().map(|&seed| Job { arm: tally.arm, seed }));
    let jobs: Vec<Job> = tallies.iter().flat_map(jobs_of).collect();

    let work = |job: &Job| Ok((job.arm, task.fewest_steps(job)?));
    workers.run("learning", &Vec::from_iter(&jobs), work, |(arm, steps)| {
        for tally in tallies.iter_mut().filter(|tally| tally.arm == arm) {
            tally.steps.push(steps);
            tally.steps.sort_by_key(|steps| steps.unwrap_or(usize::MAX));
        }
        Ok(())
    })?;
    Ok(Measured { name: name.to_owned(), tallies })
}

impl Task<'_> {
    /// The loss of what `learner` learns, on rows that are the same for every learner.
    fn loss(&self, learner: &Learner<'_>) -> Result<f64> {
        let outcome =
            learner.learn(&self.family, &self.start, &mut |_| ControlFlow::Continue(()))?;
        Ok(Learner::new(self.data).score(&self.family, &outcome.parameters)?.loss)
    }

    fn fewest_steps(&self, job: &Job) -> Result<Option<usize>> {
        let beta = if job.arm.has_momentum { Beta::Simple } else { Beta::Fixed(0.0) };
        let learner =
            Learner::seeded(self.data, job.seed).batch_size(job.arm.batch_size).beta(beta);

        let mut open = 0..STEPS.len();
        while !open.is_empty() {
            // Short runs are cheap, so the split leans towards them.
            let place = open.start + open.len() / 3;
            if self.loss(&learner.clone().steps(STEPS[place]))? <= self.goal {
                open.end = place;
            } else {
                open.start = place + 1;
            }
        }
        Ok(STEPS.get(open.start).copied())
    }
}

impl Tally {
    fn median(&self) -> Option<usize> {
        self.steps[self.steps.len() / 2]
    }

    fn point(&self) -> Point {
        let value = |steps: Option<usize>| steps.unwrap_or(STEPS[STEPS.len() - 1]) as f64;
        Point {
            x: self.arm.batch_size as f64,
            y: value(self.median()),
            least: value(self.steps[0]),
            most: value(self.steps[self.steps.len() - 1]),
            finished: self.median().is_some(),
        }
    }
}

impl Measured {
    fn arms(&self, has_momentum: bool) -> Vec<&Tally> {
        let mut tallies = Vec::from_iter(&self.tallies);
        tallies.retain(|tally| tally.arm.has_momentum == has_momentum);
        tallies.sort_by_key(|tally| tally.arm.batch_size);
        tallies
    }

    fn verdict(&self) -> String {
        let tallies = self.arms(true);
        let blocks =
            |tally: &Tally| tally.median().map(|steps| (steps * tally.arm.batch_size) as f64);
        let Some(first) = tallies.first().and_then(|tally| blocks(tally)) else {
            return format!("{}: the least batch did not reach the loss.", self.name);
        };

        let keeps_pace =
            |tally: &&&Tally| blocks(tally).is_some_and(|b| b <= ALLOWED_FACTOR * first);
        let last = tallies.iter().take_while(keeps_pace).last().unwrap_or(&tallies[0]);
        let fewest = tallies.iter().min_by_key(|tally| tally.median().unwrap_or(usize::MAX));
        format!(
            "{}: with momentum, steps fall as 1/m, within a factor of {ALLOWED_FACTOR}, up to m = {}; \
             they are fewest at m = {}.",
            self.name,
            last.arm.batch_size,
            fewest.unwrap_or(last).arm.batch_size,
        )
    }

    fn panel(&self) -> Panel {
        let points =
            |has_momentum| Vec::from_iter(self.arms(has_momentum).into_iter().map(Tally::point));
        let series = |label: &str, style, points| Series { label: label.to_owned(), style, points };

        let with_momentum = points(true);
        let blocks = with_momentum[0].x * with_momentum[0].y;
        let ideal =
            with_momentum.iter().map(|point| Point::at(point.x, blocks / point.x)).collect();
        Panel {
            title: self.name.clone(),
            x_label: "batch size m".to_owned(),
            y_label: "steps".to_owned(),
            series: vec![
                series("1/m", Style::Guide, ideal),
                series("β = 1 − 1/m", Style::Line(2), with_momentum),
                series("no momentum", Style::Line(0), points(false)),
            ],
            mark: None,
        }
    }

    fn rows(&self, batches: &[usize]) -> [Vec<String>; 2] {
        [(true, "β = 1 − 1/m"), (false, "no momentum")].map(|(has_momentum, label)| {
            let tallies = self.arms(has_momentum);
            let cell = |&m: &usize| match tallies.iter().find(|tally| tally.arm.batch_size == m) {
                Some(tally) => tally.median().map_or("not reached".to_owned(), |n| n.to_string()),
                None => String::new(),
            };
            [self.name.clone(), label.to_owned()]
                .into_iter()
                .chain(batches.iter().map(cell))
                .collect()
        })
    }
}

impl LearningReport {
    pub(crate) fn new(
        settings: &Learning,
        rows: usize,
        measured: &[Measured],
        left_out: &[String],
    ) -> Result<Self> {
        let mut batches = [&settings.batches[..], &settings.plain].concat();
        batches.sort_unstable();
        batches.dedup();

        let sizes = batches.iter().map(|m| format!("m = {m}"));
        let mut table =
            vec![["data".to_owned(), "rule".to_owned()].into_iter().chain(sizes).collect()];
        table.extend(measured.iter().flat_map(|each| each.rows(&batches)));

        let caption = format!(
            "The fewest steps, to within a factor of √2 and as the median of the seeds, that bring the \
             loss of a row left out within {} of that after {} steps of the default batch. Kernel {}, \
             {rows} rows.",
            settings.tolerance, settings.reference_steps, settings.kernel
        );
        let mut verdicts: Vec<String> = measured.iter().map(Measured::verdict).collect();
        verdicts.extend(left_out.iter().map(|reason| format!("Left out: {reason}.")));
        let panels: Vec<Panel> = measured.iter().map(Measured::panel).collect();
        let svg = log_plot(TITLE, panels.len().min(3), &panels)?;

        let mut blocks = vec![Block::Paragraph(caption), Block::Table(table)];
        blocks.push(Block::Figure {
            file: "learning.svg".to_owned(),
            title: TITLE.to_owned(),
            svg,
        });
        blocks.push(Block::Paragraph(verdicts.join(" ")));
        Ok(Self { verdicts, blocks })
    }

    /// Replaces what stands between `<!-- measured: learning -->` and `<!-- end -->` in a Markdown
    /// page by the table, the plot and the verdicts. The plot goes to `plots` beside the page.
    ///
    /// # Errors
    ///
    /// If the page lacks those lines, or a file cannot be read or written.
    pub fn update_page(&self, page: impl AsRef<Path>) -> Result<()> {
        let page = page.as_ref();
        page::replace_between(page, BEGIN, END, &format!("\n{}", markdown(&self.blocks)))?;
        page::write_figures(&page.with_file_name("plots"), &self.blocks)
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        page::write_figures(folder, &self.blocks)?;
        page::write(&folder.join("learning.html"), &html(TITLE, &self.blocks))
    }
}

impl fmt::Display for LearningReport {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{TITLE}:\n- {}", self.verdicts.join("\n- "))
    }
}

impl fmt::Display for Job {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rule = if self.arm.has_momentum { "momentum" } else { "plain" };
        write!(out, "m={} {rule} seed {}", self.arm.batch_size, self.seed)
    }
}
