//! The blocks on which a kernel is learned.

use sketchmo_linalg::{Error, Matrix};
use sketchmo_sketch::{Draw, Nearest, Sampler, Stream, Uniform};

use crate::observations::Observations;
use crate::parameters::Parameters;

/// Rows nearest to a block's centre. They show the short length scales and the noise.
const NEAR_ROWS: usize = 224;
/// Rows drawn from everywhere. They show the long length scales and the signal variance.
const FAR_ROWS: usize = 32;
/// The rows in a block. Data with no more rows are their own only block.
pub(crate) const BLOCK_SIZE: usize = NEAR_ROWS + FAR_ROWS;
/// The innermost rows, whose likelihood given the others is the block's.
pub(crate) const SCORED_ROWS: usize = 64;

/// Draws uniform rows, and the rows nearest to a uniform centre. A block runs from far to near.
pub(crate) struct Neighbourhoods {
    /// The points in the kernel's own metric.
    scaled: Matrix,
    nearest: Nearest,
    far: Uniform,
}

impl Neighbourhoods {
    /// Measures distances in these length scales.
    pub fn new(data: &Observations, parameters: &Parameters) -> Result<Self, Error> {
        let scaled = data.scaled_points(parameters);
        let nearest = Nearest::new(&scaled)?;
        Ok(Self { scaled, nearest, far: Uniform::new(data.rows(), FAR_ROWS)? })
    }

    /// Appends `centre` and the rows nearest to it, `count` in all, with the centre last.
    pub fn around(&self, out: &mut Vec<usize>, centre: usize, count: usize) {
        let point: Vec<f64> = self.scaled.view().row(centre).iter().copied().collect();
        let mut near = self.nearest.find(&point, count);

        // Among many equal points the centre need not be found.
        near.retain(|&row| row != centre);
        near.truncate(count - 1);
        out.extend(near.iter().rev());
        out.push(centre);
    }
}

impl Sampler for Neighbourhoods {
    fn population(&self) -> usize {
        self.scaled.nrows()
    }

    fn block_size(&self) -> usize {
        BLOCK_SIZE.min(self.population())
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        self.far.sample(out, draw);
        let centre = Stream::new(draw.seed(), "centre", draw.ordinal()).below(self.population());

        let mut near = Vec::with_capacity(NEAR_ROWS);
        self.around(&mut near, centre, NEAR_ROWS);
        out.retain(|row| !near.contains(row));
        out.append(&mut near);
    }

    fn name(&self) -> &str {
        "neighbourhoods"
    }
}

#[cfg(test)]
mod tests {
    use sketchmo_sketch::check_sampler;
    use sketchmo_testing::random;

    use super::*;

    #[test]
    fn the_sampler_conforms() -> Result<(), Error> {
        let data = Observations::new(random(700, 3, 1), random(700, 1, 2))?;
        let parameters = Parameters::new(vec![1.0, 2.0, 50.0], 1.0, 0.1)?;
        check_sampler(&Neighbourhoods::new(&data, &parameters)?)
    }
}
