//! The one way out of the process: all printing and all writing of files.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::failure::Failure;

/// The steps of a full progress bar.
pub const BAR_STEPS: u64 = 1000;
/// The time between redrawings of a bar that does not move, so that its clock runs.
const BAR_TICK: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
pub struct Console {
    /// Whether this process speaks for the run. One that does not prints and writes nothing.
    pub speaks: bool,
    /// Whether progress and summaries are left out.
    pub quiet: bool,
}

/// The name that stands for standard input or output.
pub fn stream() -> &'static Path {
    Path::new("-")
}

pub fn is_stream(path: &Path) -> bool {
    path == stream()
}

/// Whether the name ends in one of `extensions`, in any case.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let given = path.extension().unwrap_or_default();
    extensions.iter().any(|extension| given.eq_ignore_ascii_case(extension))
}

/// The one name of the regular file that `path` leads to or would create; `None` for anything else.
fn real_name(path: &Path) -> Option<PathBuf> {
    if is_stream(path) {
        return None;
    }

    let absolute = std::path::absolute(path).ok()?;
    if let Ok(existing) = absolute.canonicalize() {
        return existing.is_file().then_some(existing);
    }
    let folder = absolute.parent()?.canonicalize().ok()?;
    Some(folder.join(absolute.file_name()?))
}

impl Console {
    /// A line on standard error. If that is closed there is nobody left to tell.
    pub fn tell(self, message: impl Display) {
        if self.speaks {
            let _ = writeln!(io::stderr(), "{message}");
        }
    }

    /// Runs `read`, and prints the notes that it leaves even if it fails.
    pub fn noting<T>(self, read: impl FnOnce(&mut Vec<String>) -> T) -> T {
        let mut notes = Vec::new();
        let result = read(&mut notes);
        for note in notes {
            self.tell(format_args!("warning: {note}"));
        }
        result
    }

    /// Text on standard output.
    pub fn print(self, text: impl Display) -> Result<(), Failure> {
        self.write(stream(), |out| write!(out, "{text}"))
    }

    /// Writes a file atomically, or standard output. A reader that has left is not an error.
    pub fn write(
        self,
        path: &Path,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        if !self.speaks {
            return Ok(());
        }
        if !is_stream(path) {
            return Ok(sketchmo_io::write_atomically(path, content)?);
        }

        let mut out = BufWriter::new(io::stdout().lock());
        match content(&mut out).and_then(|()| out.flush()) {
            Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
                Err(Failure::Input(format!("cannot write standard output: {cause}")))
            }
            _ => Ok(()),
        }
    }

    /// Fails now, rather than after a long run, if an output cannot be written or would replace an
    /// input or another output.
    pub fn check_outputs(self, inputs: &[&Path], outputs: &[&Path]) -> Result<(), Failure> {
        for streams in [inputs, outputs] {
            if streams.iter().filter(|path| is_stream(path)).count() > 1 {
                return Err(Failure::Usage("only one file can be -".to_owned()));
            }
        }

        let input_files = inputs.iter().map(|path| sketchmo_io::split_part(path));
        let mut taken: Vec<_> = input_files.filter_map(|(file, _)| real_name(file)).collect();
        for &path in outputs.iter().filter(|path| !is_stream(path)) {
            let file = real_name(path);
            if file.as_ref().is_some_and(|file| taken.contains(file)) {
                return Err(Failure::Input(format!(
                    "{} is named twice, and would be overwritten; choose another name for the \
                     output",
                    path.display()
                )));
            }
            taken.extend(file);

            if self.speaks {
                sketchmo_io::check_writable(path)?;
            }
        }
        Ok(())
    }

    /// A bar of `BAR_STEPS` steps on standard error. It is hidden unless that is a terminal.
    pub fn progress_bar(self) -> ProgressBar {
        let bar = ProgressBar::new(BAR_STEPS);
        if self.quiet || !self.speaks || bar.is_hidden() {
            return ProgressBar::hidden();
        }

        if let Ok(style) = ProgressStyle::with_template("{elapsed_precise} [{bar:24}] {wide_msg}") {
            bar.set_style(style.progress_chars("=> "));
        }
        bar.set_message("setting up");
        bar.enable_steady_tick(BAR_TICK);
        bar
    }

    /// As [`progress_bar`](Self::progress_bar), for work whose length is not known.
    pub fn spinner(self, message: &'static str) -> ProgressBar {
        let bar = self.progress_bar();
        if let Ok(style) = ProgressStyle::with_template("{elapsed_precise} {spinner} {wide_msg}") {
            bar.set_style(style);
        }
        bar.with_message(message)
    }
}
