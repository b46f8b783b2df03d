//! The contractions, preconditioners and operator that the user's own crate supplies.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use sketchmo::{ContractionMaker, OperatorMaker, PreconditionerMaker};

#[derive(Default)]
pub(crate) struct Parts {
    pub contractions: BTreeMap<String, Box<dyn ContractionMaker>>,
    pub preconditioners: BTreeMap<String, Box<dyn PreconditionerMaker>>,
    pub operator: Option<Box<dyn OperatorMaker>>,
}

impl Parts {
    pub fn contraction(&self, name: &str) -> Result<&dyn ContractionMaker> {
        let found = self.contractions.get(name).map(|maker| &**maker);
        found.with_context(|| {
            let known = listed(&["cd", "kaczmarz"], &self.contractions);
            format!("there is no solver {name}; use {known}, or register it")
        })
    }

    pub fn preconditioner(&self, name: &str) -> Result<&dyn PreconditionerMaker> {
        let found = self.preconditioners.get(name).map(|maker| &**maker);
        found.with_context(|| {
            let known = listed(&[], &self.preconditioners);
            format!("there is no preconditioner {name} among [{known}]; register it")
        })
    }
}

fn listed<T>(built_in: &[&str], registered: &BTreeMap<String, T>) -> String {
    let names = built_in.iter().copied().chain(registered.keys().map(String::as_str));
    Vec::from_iter(names).join(", ")
}
