//! What surrounds a solve: progress, signals, checkpoints, and the files and messages at its end.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use sketchmo::{Control, Matrix, Options, Progress, Report, Snapshot, Stop};
use sketchmo_io::Reader;

use crate::advice::{Delivery, advice};
use crate::args::{Reading, Solver};
use crate::console::{Console, has_extension, is_stream};
use crate::failure::{Failure, Status};
use crate::history::{History, Point};
use crate::report::Account;
use crate::signals::Signals;
use crate::watcher::Watcher;
use crate::{plot, ranks, system};

/// The array in which a checkpoint keeps the history.
const HISTORY: &str = "command.history";
/// The array that holds the version of the rules by which the input was read, if that is not 1.
const READING_RULES: &str = "command.reading";
const NEWEST_READING_RULES: f64 = 2.0;

/// What a command reads, and where its result goes.
pub struct Files<'inputs, 'output> {
    pub inputs: &'inputs [&'inputs Path],
    pub output: Option<&'output Path>,
}

pub struct Run<'a> {
    pub options: Options,
    flags: &'a Solver,
    console: Console,
    signals: Signals,
    output: Option<&'a Path>,
    resumed: Option<Snapshot>,
    /// Whether the checkpoint file must stay as it is.
    is_checkpoint_frozen: bool,
    /// The command's own arrays, which every checkpoint gets.
    remembered: Snapshot,
    history: History,
    /// What `--plot` shows below the residuals.
    pub bars: Vec<plot::Bar>,
}

/// Sets the size of the global pool. The default is a thread for each core, or as many as fit under
/// a `ulimit` on memory.
pub fn use_threads(threads: Option<usize>) -> Result<(), Failure> {
    system::save_address_space();
    let threads = threads.or_else(sketchmo::threads_that_fit);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build_global();
    pool.map_err(|cause| {
        Failure::Input(format!("cannot start the threads: {cause}; lower --threads"))
    })
}

impl<'a> Run<'a> {
    /// Checks all that can be checked before the input is read, and opens the checkpoint.
    pub fn prepare(
        flags: &'a Solver,
        files: Files<'_, 'a>,
        console: Console,
        signals: Signals,
    ) -> Result<Self, Failure> {
        let options = flags.options()?;
        check_file_names(flags)?;
        let outputs: Vec<_> = flags.outputs().chain(files.output).collect();
        console.check_outputs(files.inputs, &outputs)?;
        use_threads(flags.threads)?;

        // An empty file, as `mktemp` leaves, holds no run.
        let holds_a_run = |path: &&Path| path.metadata().is_ok_and(|file| file.len() > 0);
        let saved = flags.checkpoint.as_deref().filter(holds_a_run);
        let resumed = saved.map(sketchmo_io::read_checkpoint).transpose()?;
        ranks::require_same_checkpoint(resumed.as_ref())?;

        let history = resumed.as_ref().and_then(|resumed| resumed.get(HISTORY));
        let history = History::restored(history.unwrap_or_default());

        Ok(Self {
            options,
            flags,
            console,
            signals,
            output: files.output,
            resumed,
            is_checkpoint_frozen: false,
            remembered: Snapshot::default(),
            history,
            bars: Vec::new(),
        })
    }

    /// A reader that makes of the input what the run of the checkpoint did, if there is one.
    pub fn reader(&mut self, flags: &Reading) -> Reader {
        let reader = flags.reader(self.flags.max_memory);
        if self.resumed.is_some() && self.recall(READING_RULES).is_none() {
            return reader.version_1_rules();
        }

        self.remember(READING_RULES, vec![NEWEST_READING_RULES]);
        reader
    }

    /// Puts an array in every checkpoint.
    pub fn remember(&mut self, name: &str, values: Vec<f64>) {
        self.remembered.insert(name, values);
    }

    /// An array of the checkpoint that is being resumed.
    pub fn recall(&self, name: &str) -> Option<&[f64]> {
        self.resumed.as_ref()?.get(name)
    }

    /// Takes the checkpoint that is being resumed, if it has this array. The solve then starts afresh.
    pub fn take_checkpoint_with(&mut self, name: &str) -> Option<Snapshot> {
        self.resumed.take_if(|resumed| resumed.get(name).is_some())
    }

    /// Whether work that comes before the solve is to be saved. It never replaces a solve's own state.
    pub fn saves_preparation(&self) -> bool {
        self.flags.checkpoint.is_some() && self.resumed.is_none()
    }

    /// Keeps the solve from replacing the checkpoint of unfinished work that comes before it.
    pub fn freeze_checkpoint(&mut self) {
        self.is_checkpoint_frozen = true;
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
        // The observer adds to the history, and each checkpoint copies it.
        let history = Mutex::new(std::mem::take(&mut self.history));

        let mut watcher = self.watcher();
        let mut unannounced = self.flags.checkpoint.as_deref().filter(|_| self.resumed.is_some());
        let mut observer = |progress: &Progress<'_>| {
            // The first sight of a resumed run shows that its checkpoint was accepted.
            if let Some(path) = unannounced.take_if(|_| progress.iterations > 0) {
                let place = format!("iteration {}", progress.iterations);
                self.announce_resumption(&watcher, path, &place);
            } else if progress.measured
                && let Ok(mut history) = history.lock()
            {
                history.record(Point::during(progress));
            }
            watcher.see(progress, String::new)
        };

        let mut saving = Ok(());
        let mut save = |snapshot: Snapshot| {
            let history = history.lock().map(|history| history.flattened()).unwrap_or_default();
            saving = self.write_checkpoint(snapshot, history);
            if saving.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };

        let mut control = Control::new().team(ranks::team()).observer(&mut observer);
        if let Some(start) = start {
            control = control.start(start);
        }
        if let Some(snapshot) = &self.resumed {
            control = control.resume(snapshot);
        }
        if self.flags.checkpoint.is_some() && !self.is_checkpoint_frozen {
            let interval = Duration::try_from_secs_f64(self.flags.checkpoint_seconds);
            control = control.checkpoints(interval.unwrap_or(Duration::MAX), &mut save);
        }

        let result = job(control);
        self.history = history.into_inner().unwrap_or_default();
        let value = result?;
        saving.map(|()| value)
    }

    pub fn announce_resumption(&self, watcher: &Watcher, checkpoint: &Path, place: &str) {
        if !self.console.quiet {
            let message = format!("resuming from {} at {place}", checkpoint.display());
            watcher.above_bar(|| self.console.tell(message));
        }
    }

    /// Writes the solver's state, with the command's own arrays and the flattened history.
    pub fn write_checkpoint(
        &self,
        mut snapshot: Snapshot,
        history: Vec<f64>,
    ) -> Result<(), Failure> {
        let Some(path) = &self.flags.checkpoint else { return Ok(()) };
        for (name, values) in self.remembered.iter() {
            snapshot.insert(name, values.to_vec());
        }
        snapshot.insert(HISTORY, history);
        self.console.write(path, |out| sketchmo_io::write_checkpoint(out, &snapshot))
    }

    /// Writes the result, the history and the plot, prints the account, and says what to try next.
    pub fn conclude(
        mut self,
        title: &str,
        report: &Report,
        account: Account,
        write_result: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Status, Failure> {
        let interrupted = report.stop == Stop::Interrupted;
        let delivery = self.deliver(interrupted, write_result)?;

        self.history.finish(Point::after(report));
        self.write_history(title, report)?;

        // The interruption may be that the terminal was closed, and then nothing can be printed.
        let printing = self.print_account(account, delivery);
        if !interrupted {
            printing?;
        }

        if report.converged() {
            return Ok(Status::Success);
        }
        self.console.tell(advice(self.flags, report, delivery));
        Ok(if interrupted { Status::Interrupted } else { Status::NotConverged })
    }

    fn deliver(
        &self,
        interrupted: bool,
        write_result: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Delivery<'a>, Failure> {
        let Some(path) = self.output else { return Ok(Delivery::NotAsked) };

        // People also interrupt a command because they see that it would overwrite something.
        if interrupted && (is_stream(path) || path.exists()) {
            return Ok(Delivery::Withheld(path));
        }
        self.console.write(path, write_result)?;
        Ok(Delivery::Written(path))
    }

    /// Writes the files of `--history` and `--plot`.
    fn write_history(&self, title: &str, report: &Report) -> Result<(), Failure> {
        if let Some(path) = &self.flags.history {
            self.console.write(path, |out| self.history.write_csv(out))?;
        }
        if let Some(path) = &self.flags.plot {
            let title = format!("{title}: {}, {}", report.description.method, report.stop);
            let points = self.history.points();
            let tolerance = self.flags.tol;
            let draw =
                |out: &mut dyn Write| plot::write_svg(out, &title, points, tolerance, &self.bars);
            self.console.write(path, draw)?;
        }
        Ok(())
    }

    fn print_account(&self, mut account: Account, delivery: Delivery<'_>) -> Result<(), Failure> {
        let file = match delivery {
            Delivery::Written(path) if !is_stream(path) => Some(path.display().to_string()),
            _ => None,
        };
        if let Some(file) = &file {
            account.line("written", file);
        } else if matches!(delivery, Delivery::NotAsked) {
            account.line("written", "nothing; pass -o FILE to keep the result");
        }
        account.key("output", file);
        ranks::describe(&mut account);

        let stdout_is_taken = self.flags.outputs().chain(self.output).any(is_stream);
        if self.flags.json {
            self.console.print(account.json())
        } else if self.console.quiet {
            Ok(())
        } else if stdout_is_taken {
            self.console.tell(account.summary().trim_end());
            Ok(())
        } else {
            self.console.print(account.summary())
        }
    }
}

/// Refuses names that promise what their file would not hold.
fn check_file_names(flags: &Solver) -> Result<(), Failure> {
    if flags.checkpoint.as_deref().is_some_and(is_stream) {
        return Err(Failure::Usage("--checkpoint needs a file".to_owned()));
    }

    let is_other_picture = |path| has_extension(path, &["png", "jpg", "jpeg", "pdf"]);
    if flags.plot.as_deref().is_some_and(is_other_picture) {
        return Err(Failure::Usage("--plot writes SVG; end the name in .svg".to_owned()));
    }
    Ok(())
}
