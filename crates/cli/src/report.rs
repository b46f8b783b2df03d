//! The account of a run, in its two forms: a summary for people and JSON for scripts.

use std::fmt::{Display, Write};
use std::ops::Range;

use serde_json::{Map, Value};
use sketchmo::{Report, ResidualCheck};

/// The sizes that are printed without an exponent.
const PLAIN_SIZES: Range<f64> = 1e-4..1e7;

#[derive(Default)]
pub struct Account {
    summary: String,
    keys: Map<String, Value>,
}

impl Account {
    /// Adds a line to the summary.
    pub fn line(&mut self, label: &str, text: impl Display) {
        // Names come from files, and must not steer the terminal.
        let text = text.to_string().replace(char::is_control, " ");
        let _ = writeln!(self.summary, "{label:<9} {text}");
    }

    /// Adds a key to the JSON object.
    pub fn key(&mut self, key: &str, value: impl Into<Value>) {
        self.keys.insert(key.to_owned(), value.into());
    }

    /// Adds the solver's report to both.
    pub fn solver(&mut self, report: &Report) {
        self.solver_keys(report);
        self.method_line(report);
        self.outcome_lines(report);
    }

    fn solver_keys(&mut self, report: &Report) {
        let method = &report.description;
        self.key("stop", report.stop.to_string());
        self.key("method", method.method.as_str());
        self.key("sampler", method.sampler.as_deref());
        self.key("block_size", method.block_size);
        self.key("batch_size", method.batch_size);
        self.key("beta", method.beta);
        self.key("rank", method.rank);

        self.key("iterations", report.iterations);
        self.key("rows_sampled", report.rows_sampled);
        self.key("passes", report.passes);
        self.key("relative_residual", report.relative_residual);
        self.key("residual_check", report.residual_check.to_string());
        self.key("normal_residual", report.normal_residual);
        self.key("error_estimate", report.error_estimate);

        self.key("seconds", report.seconds);
        self.key("threads", report.threads);
        self.key("backend", report.backend.as_str());
        self.key("seed", report.seed);
        self.key("notes", report.notes.clone());
    }

    fn method_line(&mut self, report: &Report) {
        let method = &report.description;
        let mut parts = vec![method.method.clone()];
        if let Some(sampler) = &method.sampler {
            parts.push(format!(
                "{sampler} blocks of {}, batch {}",
                method.block_size, method.batch_size
            ));
        }
        parts.extend(method.beta.map(|beta| format!("beta {}", rounded(beta))));
        parts.extend(method.rank.map(|rank| format!("rank {rank}")));
        parts.push(format!("{} with {}", report.backend, counted(report.threads, "thread")));
        self.line("solver", parts.join(", "));
    }

    fn outcome_lines(&mut self, report: &Report) {
        let Report { passes, seconds, .. } = report;
        let stop = report.stop.to_string().replace('_', " ");
        let iterations = counted(report.iterations as usize, "iteration");
        self.line(
            "result",
            format_args!("{stop} after {seconds:.2} s, {iterations}, {passes:.1} passes"),
        );

        let mut residual = format!("{:.2e} relative", report.relative_residual);
        if report.residual_check == ResidualCheck::Sampled {
            residual += ", by a hierarchical product and a sample of exact rows";
        }
        if let Some(normal) = report.normal_residual {
            residual += &format!(", and {normal:.2e} in the normal equations");
        }
        self.line("residual", residual);
        if let Some(error) = report.error_estimate {
            self.line("error", format_args!("{error:.1e} relative, by estimate"));
        }

        // The notes of a run that fell short go to standard error, with the advice.
        if report.converged() {
            for note in &report.notes {
                self.line("note", note);
            }
        }
    }

    pub fn summary(&self) -> &str {
        &self.summary
    }

    pub fn json(self) -> String {
        format!("{}\n", Value::Object(self.keys))
    }
}

/// Four significant digits.
pub fn rounded(value: f64) -> String {
    let value: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if value == 0.0 || PLAIN_SIZES.contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// "1 row", "2 rows".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
