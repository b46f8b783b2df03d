//! Parsing the name of a built-in sampler, and making the sampler that it stands for.

use std::fmt;
use std::str::FromStr;

use crate::maker::Maker;
use crate::{Error, Sampler, SamplerMaker, SamplerName, SamplerRequest, Sketch};

impl SamplerName {
    /// Whether it names a [`Sketch`], which only sketch-and-project takes, and not a [`Sampler`].
    pub fn is_sketch(self) -> bool {
        matches!(self.maker(), Maker::Sketches(_))
    }

    /// Makes the sketch of this name.
    ///
    /// # Errors
    ///
    /// If the name is that of a sampler, or the population or the block size is 0.
    pub fn make_sketch(self, request: &SamplerRequest<'_>) -> Result<Box<dyn Sketch>, Error> {
        match self.maker() {
            Maker::Sketches(make) => make(request),
            Maker::Blocks(_) => Err(Error::invalid("the sampler", self, "one that draws sketches")),
        }
    }
}

impl SamplerMaker for SamplerName {
    fn name(&self) -> &str {
        self.as_str()
    }

    fn make<'a>(&self, request: &SamplerRequest<'a>) -> Result<Box<dyn Sampler + 'a>, Error> {
        match self.maker() {
            Maker::Blocks(make) => make(request),
            Maker::Sketches(_) => {
                let requirement = "one that draws blocks, unless the method is sketch-project";
                Err(Error::invalid("the sampler", self, requirement))
            }
        }
    }
}

impl fmt::Display for SamplerName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.as_str())
    }
}

impl FromStr for SamplerName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let known = Self::ALL.iter().copied().find(|sampler| sampler.as_str() == name);
        known.ok_or_else(|| {
            Error::invalid("the sampler", name, format_args!("one of {}", Self::NAMES.join(", ")))
        })
    }
}
