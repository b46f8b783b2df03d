//! The ways to drive a contraction that a matrix can name.

use std::fmt;
use std::str::FromStr;

use anyhow::{Error, Result, anyhow};
use serde::{Deserialize, Serialize};

/// A driver with its rule for β.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum Variant {
    /// No momentum.
    Plain,
    /// CDpp, with μ and ν tuned.
    Cdpp,
    /// β = 1 − 1/m, with ω below 1, in thousandths.
    Omega(u16),
    /// β = 1 − 1/m, with ω = 1.
    Nag,
    /// The search for β, with its own warm-up and check interval or with these.
    Adaptive(Option<(u64, u64)>),
    /// The search as the paper prints it.
    Published(u64, u64),
    /// The best β on a grid, with ω = 1.
    Fixed,
}

impl Variant {
    pub const ADAPTIVE: Self = Self::Adaptive(None);

    /// Its name in a legend.
    pub fn label(self) -> String {
        match self {
            Self::Plain => "no momentum".into(),
            Self::Cdpp => "CDpp, tuned".into(),
            Self::Omega(0) => "ω = 0, heavy ball".into(),
            Self::Omega(omega) => format!("ω = {}", f64::from(omega) / 1000.0),
            Self::Nag => "NAG, β = 1 − 1/m".into(),
            Self::Adaptive(None) => "NAG, adaptive β".into(),
            Self::Adaptive(Some((warm_up, interval))) => format!("adaptive {warm_up}/{interval}"),
            Self::Published(warm_up, interval) => format!("published {warm_up}/{interval}"),
            Self::Fixed => "NAG, best fixed β".into(),
        }
    }

    fn with_parameter(name: &str, value: &str) -> Option<Self> {
        match name {
            "omega" => match (1000.0 * value.parse::<f64>().ok()?).round() {
                1000.0 => Some(Self::Nag),
                omega @ 0.0..1000.0 => Some(Self::Omega(omega as u16)),
                _ => None,
            },
            "adaptive" | "published" => {
                let (warm_up, interval) = value.split_once('/')?;
                let interval = interval.parse().ok().filter(|&interval| interval > 0)?;
                Some(match (name, warm_up.parse().ok()?) {
                    ("adaptive", warm_up) => Self::Adaptive(Some((warm_up, interval))),
                    (_, warm_up) => Self::Published(warm_up, interval),
                })
            }
            _ => None,
        }
    }
}

impl FromStr for Variant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let simple = [Self::Plain, Self::Cdpp, Self::Nag, Self::ADAPTIVE, Self::Fixed];
        let found = match text.split_once(' ') {
            Some((name, value)) => Self::with_parameter(name, value),
            None => simple.into_iter().find(|variant| variant.to_string() == text),
        };
        found.ok_or_else(|| {
            anyhow!(
                "there is no method {text:?}; use plain, cdpp, nag, adaptive, fixed, \"omega W\" \
                 with W from 0 to 1, \"adaptive WARM_UP/INTERVAL\" or \"published WARM_UP/INTERVAL\""
            )
        })
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Plain => write!(out, "plain"),
            Self::Cdpp => write!(out, "cdpp"),
            Self::Omega(omega) => write!(out, "omega {}", f64::from(omega) / 1000.0),
            Self::Nag => write!(out, "nag"),
            Self::Adaptive(None) => write!(out, "adaptive"),
            Self::Adaptive(Some(_)) | Self::Published(..) => write!(out, "{}", self.label()),
            Self::Fixed => write!(out, "fixed"),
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
