//! The samplers that a matrix can name: those of sketchmo's table, and the user's own.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use sketchmo::Error;
use sketchmo::linalg::{Axis, Dense, Matrix};
use sketchmo::sketch::{Sampler, SamplerMaker, SamplerName, SamplerRequest, Sketch, Weighted};

/// Makes a sampler from the standardised points and the block size.
pub(crate) type FromPoints = Box<dyn Fn(&Matrix, usize) -> Result<Box<dyn Sampler>, Error> + Sync>;

/// Where the sampler of a name comes from.
pub(crate) enum Source {
    Table(SamplerName),
    Maker(Box<dyn SamplerMaker>),
    Function(FromPoints),
}

/// What a contraction draws.
pub(crate) enum Draws<'a> {
    Blocks(Box<dyn Sampler + 'a>),
    Sketches(Box<dyn Sketch>),
}

pub(crate) struct Samplers {
    sources: BTreeMap<String, Source>,
}

impl Samplers {
    /// The table's, and `row_norms`, which weighs each point by its squared norm.
    pub fn built_in() -> Self {
        let mut samplers = Self { sources: BTreeMap::new() };
        for name in SamplerName::NAMES.iter().filter_map(|name| name.parse::<SamplerName>().ok()) {
            samplers.register(name.name(), Source::Table(name));
        }

        let row_norms: FromPoints = Box::new(|points, block_size| {
            Ok(Box::new(Weighted::squared_norms(&Dense::new(points), Axis::Rows, block_size)?))
        });
        samplers.register("row_norms", Source::Function(row_norms));
        samplers
    }

    pub fn register(&mut self, name: &str, source: Source) {
        self.sources.insert(name.to_string(), source);
    }

    pub fn named(&self, name: &str) -> Result<&Source> {
        self.sources.get(name).with_context(|| {
            let known = Vec::from_iter(self.sources.keys().map(String::as_str)).join(", ");
            format!("there is no sampler {name}; use {known}, or register it")
        })
    }
}

impl Source {
    pub fn make<'a>(&self, request: &SamplerRequest<'a>, points: &Matrix) -> Result<Draws<'a>> {
        Ok(match self {
            Self::Table(name) if name.is_sketch() => Draws::Sketches(name.make_sketch(request)?),
            Self::Table(name) => Draws::Blocks(name.make(request)?),
            Self::Maker(maker) => Draws::Blocks(maker.make(request)?),
            Self::Function(make) => Draws::Blocks(make(points, request.block_size())?),
        })
    }
}
