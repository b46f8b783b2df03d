//! The ways to drive a contraction that a matrix can name.

use std::fmt;
use std::str::FromStr;

use anyhow::{Error, Result, anyhow};
use serde::{Deserialize, Serialize};

/// A driver with its rule for β.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum Variant {
    /// No momentum.
    Plain,
    /// CDpp, with μ and ν tuned.
    Cdpp,
    /// β = 1 − 1/m, with ω below 1.
    Omega(Thousandths),
    /// β = 1 − 1/m, with ω = 1.
    Nag,
    /// The search for β, with its own schedule or with this one.
    Adaptive(Option<Schedule>),
    /// The search as the paper prints it.
    Published(Schedule),
    /// The best β on a grid, with ω = 1.
    Fixed,
    /// Conjugate gradients on the contraction's problem, with the user's preconditioner of this name.
    Cg(Option<String>),
}

/// A number that is kept whole, so that variants can be sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Thousandths(u16);

impl Thousandths {
    pub fn value(self) -> f64 {
        f64::from(self.0) / 1000.0
    }
}

/// When the search for β compares its arms, in iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Schedule {
    pub warm_up: u64,
    pub interval: u64,
}

impl Schedule {
    fn parse(text: &str) -> Option<Self> {
        let (warm_up, interval) = text.split_once('/')?;
        let interval = interval.parse().ok().filter(|&interval| interval > 0)?;
        Some(Self { warm_up: warm_up.parse().ok()?, interval })
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.warm_up, self.interval)
    }
}

impl Variant {
    pub const ADAPTIVE: Self = Self::Adaptive(None);

    /// Its name in a legend.
    pub fn label(&self) -> String {
        match self {
            Self::Plain => "no momentum".into(),
            Self::Cdpp => "CDpp, tuned".into(),
            Self::Omega(Thousandths(0)) => "ω = 0, heavy ball".into(),
            Self::Omega(omega) => format!("ω = {}", omega.value()),
            Self::Nag => "NAG, β = 1 − 1/m".into(),
            Self::Adaptive(None) => "NAG, adaptive β".into(),
            Self::Adaptive(Some(_)) | Self::Published(_) => self.to_string(),
            Self::Fixed => "NAG, best fixed β".into(),
            Self::Cg(None) => "CG".into(),
            Self::Cg(Some(name)) => format!("CG with {name}"),
        }
    }

    fn with_parameter(name: &str, value: &str) -> Option<Self> {
        match name {
            "omega" => match (1000.0 * value.parse::<f64>().ok()?).round() {
                1000.0 => Some(Self::Nag),
                omega @ 0.0..1000.0 => Some(Self::Omega(Thousandths(omega as u16))),
                _ => None,
            },
            "cg" => Some(Self::Cg(Some(value.to_string()))),
            "adaptive" => Some(Self::Adaptive(Some(Schedule::parse(value)?))),
            "published" => Some(Self::Published(Schedule::parse(value)?)),
            _ => None,
        }
    }
}

impl FromStr for Variant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let simple =
            [Self::Plain, Self::Cdpp, Self::Nag, Self::ADAPTIVE, Self::Fixed, Self::Cg(None)];
        let found = match text.split_once(' ') {
            Some((name, value)) => Self::with_parameter(name, value),
            None => simple.into_iter().find(|variant| variant.to_string() == text),
        };
        found.ok_or_else(|| {
            anyhow!(
                "there is no method {text:?}; use plain, cdpp, nag, adaptive, fixed, \"omega W\" \
                 with W from 0 to 1, \"adaptive WARM_UP/INTERVAL\", \"published WARM_UP/INTERVAL\", \
                 cg or \"cg PRECONDITIONER\""
            )
        })
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain => write!(out, "plain"),
            Self::Cdpp => write!(out, "cdpp"),
            Self::Omega(omega) => write!(out, "omega {}", omega.value()),
            Self::Nag => write!(out, "nag"),
            Self::Adaptive(None) => write!(out, "adaptive"),
            Self::Adaptive(Some(schedule)) => write!(out, "adaptive {schedule}"),
            Self::Published(schedule) => write!(out, "published {schedule}"),
            Self::Fixed => write!(out, "fixed"),
            Self::Cg(None) => write!(out, "cg"),
            Self::Cg(Some(name)) => write!(out, "cg {name}"),
        }
    }
}

impl TryFrom<String> for Variant {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Variant> for String {
    fn from(variant: Variant) -> Self {
        variant.to_string()
    }
}
