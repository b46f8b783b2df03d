//! What surrounds a solve: threads, progress, signals, checkpoints, and the files and messages at its end.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use sketchmo::{Control, Matrix, Options, Progress, Report, Snapshot, Stop};

use crate::args::Solver;
use crate::console::{Console, is_stream};
use crate::failure::{Failure, Status};
use crate::history::History;
use crate::report::Account;
use crate::signals::Signals;
use crate::watcher::Watcher;
use crate::{plot, ranks};

/// The array in which a checkpoint keeps the history.
const HISTORY: &str = "command.history";

pub struct Run<'a> {
    pub options: Options,
    flags: &'a Solver,
    console: Console,
    signals: Signals,
    output: Option<&'a Path>,
    resumed: Option<Snapshot>,
    /// The command's own arrays, which every checkpoint gets.
    remembered: Snapshot,
    history: History,
}

/// Sets the size of the global pool.
pub fn use_threads(threads: Option<usize>) -> Result<(), Failure> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build_global();
    pool.map_err(|cause| {
        Failure::Input(format!("cannot start the threads: {cause}; lower --threads"))
    })
}

impl<'a> Run<'a> {
    /// Checks all that can be checked before the input is read. `output` is where the result goes.
    pub fn prepare(
        flags: &'a Solver,
        (inputs, output): (&[&Path], Option<&'a Path>),
        console: Console,
        signals: Signals,
    ) -> Result<Self, Failure> {
        let options = flags.options()?;
        if flags.checkpoint.as_deref().is_some_and(is_stream) {
            return Err(Failure::Usage("--checkpoint needs a file".to_owned()));
        }
        let extension = flags.plot.as_deref().and_then(Path::extension);
        if extension.is_some_and(|given| {
            ["png", "jpg", "jpeg", "pdf"].iter().any(|other| given.eq_ignore_ascii_case(other))
        }) {
            return Err(Failure::Usage("--plot writes SVG; end the name in .svg".to_owned()));
        }
        console.check_outputs(inputs, &flags.outputs().chain(output).collect::<Vec<_>>())?;
        use_threads(flags.threads)?;
        // An empty file, as `mktemp` leaves, holds no run.
        let saved = flags
            .checkpoint
            .as_ref()
            .filter(|path| path.metadata().is_ok_and(|file| file.len() > 0));
        let resumed = saved.map(sketchmo_io::read_checkpoint).transpose()?;
        let history = resumed.as_ref().and_then(|resumed| resumed.get(HISTORY));
        let (history, remembered) =
            (History::restored(history.unwrap_or_default()), Snapshot::default());
        Ok(Self { options, flags, console, signals, output, resumed, remembered, history })
    }

    /// Puts an array in every checkpoint.
    pub fn remember(&mut self, name: &str, values: Vec<f64>) {
        self.remembered.insert(name, values);
    }

    /// An array of the checkpoint that is being resumed.
    pub fn recall(&self, name: &str) -> Option<&[f64]> {
        self.resumed.as_ref()?.get(name)
    }

    /// From now on a signal stops the run through the watcher.
    pub fn watcher(&self) -> Watcher {
        Watcher::new(self.console, self.signals.clone(), self.flags.tol)
    }

    /// Runs the solve whose result is written: watched, recorded and checkpointed.
    pub fn solve<T>(
        &mut self,
        start: Option<&Matrix>,
        job: impl FnOnce(Control<'_>) -> Result<T, sketchmo::Error>,
    ) -> Result<T, Failure> {
        let (console, checkpoint) = (self.console, self.flags.checkpoint.as_deref());
        let (mut watcher, history) =
            (self.watcher(), Mutex::new(std::mem::take(&mut self.history)));
        let mut resuming = checkpoint.filter(|_| self.resumed.is_some());
        let mut observer = |at: &Progress<'_>| {
            // The first sight of a resumed run shows that its checkpoint was accepted.
            if let Some(path) = resuming.take_if(|_| at.iterations > 0) {
                let message =
                    format!("resuming from {} at iteration {}", path.display(), at.iterations);
                if !console.quiet {
                    watcher.above_bar(|| console.tell(message));
                }
            } else if at.measured
                && let Ok(mut history) = history.lock()
            {
                history.record([
                    at.iterations as f64,
                    at.rows_sampled as f64,
                    at.passes,
                    at.seconds,
                    at.residual,
                ]);
            }
            watcher.see(at, String::new)
        };
        let (remembered, mut failure) = (&self.remembered, None);
        let mut save = |mut snapshot: Snapshot| {
            remembered.iter().for_each(|(name, values)| snapshot.insert(name, values.to_vec()));
            snapshot.insert(
                HISTORY,
                history.lock().map(|history| history.flattened()).unwrap_or_default(),
            );
            let write =
                |path| console.write(path, |out| sketchmo_io::write_checkpoint(out, &snapshot));
            failure = checkpoint.and_then(|path| write(path).err());
            if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };

        let mut control = Control::new().team(ranks::team()).observer(&mut observer);
        control = start.into_iter().fold(control, Control::start);
        control = self.resumed.iter().fold(control, Control::resume);
        if checkpoint.is_some() {
            let interval = Duration::try_from_secs_f64(self.flags.checkpoint_seconds);
            control = control.checkpoints(interval.unwrap_or(Duration::MAX), &mut save);
        }
        let result = job(control);
        self.history = history.into_inner().unwrap_or_default();
        failure.map_or(Ok(result?), Err)
    }

    /// Writes the result, the history and the plot, prints the account, and says what to try next.
    pub fn conclude(
        mut self,
        title: &str,
        (report, mut account): (&Report, Account),
        result: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Status, Failure> {
        let (console, flags, interrupted) =
            (self.console, self.flags, report.stop == Stop::Interrupted);
        // People also interrupt a command because they see that it would overwrite something.
        let spared = |path: &Path| interrupted && (is_stream(path) || path.exists());
        let output = self.output.filter(|path| !spared(path));
        if let Some(path) = output {
            console.write(path, result)?;
        }
        let residual = report
            .normal_residual
            .map_or(report.relative_residual, |normal| normal.min(report.relative_residual));
        self.history.finish([
            report.iterations as f64,
            report.rows_sampled as f64,
            report.passes,
            report.seconds,
            residual,
        ]);
        if let Some(path) = &flags.history {
            console.write(path, |out| self.history.write_csv(out))?;
        }
        if let Some(path) = &flags.plot {
            let title = format!("{title}: {}, {}", report.description.method, report.stop);
            console.write(path, |out| {
                plot::write_svg(out, &title, self.history.points(), flags.tol)
            })?;
        }

        let file = output.filter(|path| !is_stream(path)).map(|path| path.display().to_string());
        match (&file, self.output) {
            (Some(file), _) => account.line("written", file),
            (None, None) => account.line("written", "nothing; pass -o FILE to keep the result"),
            (None, Some(_)) => {}
        }
        account.key("output", file);
        ranks::describe(&mut account);
        let stdout_taken = flags.outputs().chain(self.output).any(is_stream);
        match (flags.json, console.quiet) {
            (true, _) => console.print(account.json())?,
            (false, true) => {}
            (false, false) if stdout_taken => console.tell(account.summary().trim_end()),
            (false, false) => console.print(account.summary())?,
        }
        Ok(self.advise(report, residual, output.is_some()))
    }

    /// Tells why a run fell short, and what to try.
    fn advise(&self, report: &Report, residual: f64, written: bool) -> Status {
        if report.converged() {
            return Status::Success;
        }
        let (stop, tolerance) = (report.stop, self.flags.tol);
        let verdict = if stop == Stop::Interrupted {
            stop.to_string()
        } else {
            format!("not converged ({stop})")
        };
        let mut lines =
            vec![format!("{verdict}: the residual is {residual:.2e}, and --tol is {tolerance:e}")];
        lines.extend(report.notes.iter().cloned());
        let saved = self.flags.checkpoint.as_deref().filter(|path| path.exists());
        match (stop, saved) {
            (Stop::Interrupted, Some(path)) => {
                lines.push(format!("the same command resumes from {}", path.display()))
            }
            (Stop::Interrupted, None) if self.flags.checkpoint.is_some() => {
                lines.push("no iteration was made, so there is no checkpoint yet".to_owned())
            }
            (Stop::Interrupted, None) => {
                lines.push("--checkpoint FILE lets a run resume".to_owned())
            }
            (Stop::BudgetSpent, _) => lines.push(
                "the budgets are --max-passes, --max-iterations and --max-seconds".to_owned(),
            ),
            _ => {}
        }
        match self.output {
            Some(_) if written => lines.push("the best iterate was written".to_owned()),
            Some(path) if !is_stream(path) => {
                lines.push(format!("{} was left as it was", path.display()))
            }
            _ => {}
        }
        self.console.tell(lines.join("\n  "));
        if stop == Stop::Interrupted { Status::Interrupted } else { Status::NotConverged }
    }
}
