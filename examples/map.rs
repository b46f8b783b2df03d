//! Kriging: a map of a landscape and of its uncertainty, from 60,000 noisy heights.
//!
//! `cargo run --release -p sketchmo-examples --example map -- [FILE.png]`
//!
//! The heights were taken in towns, along roads and at a few scattered places. The file shows those
//! places, the predicted heights, and the deviation of a new measurement: dark where it is small.

use std::error::Error;
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use sketchmo::sketch::Stream;
use sketchmo::{ErrorBars, Family, KernelRidge, Matrix};

const MEASUREMENTS: usize = 60_000;
/// Pixels along a side of the map, which covers the unit square.
const SIDE: usize = 128;
/// The deviation of a measurement's error.
const NOISE: f64 = 0.05;
const TOWNS: [[f64; 2]; 5] = [[0.15, 0.2], [0.5, 0.12], [0.85, 0.35], [0.6, 0.8], [0.2, 0.7]];
/// One measurement in this many is neither in a town nor on a road.
const SCATTERED: usize = 200;

/// The true height.
fn landscape(east: f64, north: f64) -> f64 {
    let hills = (7.0 * east + 2.0 * (5.0 * north).sin()).sin() * (6.0 * north).cos();
    hills + 0.3 * (19.0 * east - 13.0 * north).sin()
}

/// Where measurement number `index` was taken.
fn place(index: usize, stream: &mut Stream) -> [f64; 2] {
    if index.is_multiple_of(SCATTERED) {
        return [stream.uniform(), stream.uniform()];
    }
    let town = stream.below(TOWNS.len());
    let from = TOWNS[town];
    if index.is_multiple_of(2) {
        return from.map(|centre| centre + 0.04 * stream.normal());
    }

    let to = TOWNS[(town + 1) % TOWNS.len()];
    let along = stream.uniform();
    [0, 1].map(|axis| from[axis] + along * (to[axis] - from[axis]))
}

/// The centre of each pixel, row by row from the top.
fn pixels() -> Matrix {
    let centre = |step: usize| (step as f64 + 0.5) / SIDE as f64;
    let coordinate =
        |pixel: usize, axis| if axis == 0 { centre(pixel % SIDE) } else { centre(pixel / SIDE) };
    Matrix::from_fn(SIDE * SIDE, 2, coordinate)
}

/// 1 for each pixel with a measurement in it, and otherwise 0.
fn visited(places: &[[f64; 2]]) -> Vec<f64> {
    let mut marks = vec![0.0; SIDE * SIDE];
    for place in places.iter().filter(|place| place.iter().all(|x| (0.0..1.0).contains(x))) {
        let [column, row] = place.map(|x| (x * SIDE as f64) as usize);
        marks[row * SIDE + column] = 1.0;
    }
    marks
}

/// Grey levels from the least of `values` to the greatest.
fn greys(values: &[f64]) -> Vec<u8> {
    let low = values.iter().copied().fold(f64::INFINITY, f64::min);
    let high = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    values.iter().map(|value| (255.0 * (value - low) / (high - low)) as u8).collect()
}

/// Writes the pictures side by side, enlarged.
fn write_png(path: &Path, pictures: &[Vec<u8>]) -> Result<(), Box<dyn Error>> {
    const ZOOM: usize = 3;
    let height = ZOOM * SIDE;
    let width = height * pictures.len();
    let grey = |at: usize| {
        let x = at % width / ZOOM;
        let y = at / width / ZOOM;
        pictures[x / SIDE][y * SIDE + x % SIDE]
    };

    let file = BufWriter::new(File::create(path)?);
    let mut writer = png::Encoder::new(file, width as u32, height as u32).write_header()?;
    writer.write_image_data(&(0..width * height).map(grey).collect::<Vec<_>>())?;
    Ok(writer.finish()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).map(PathBuf::from);
    let path = path.unwrap_or_else(|| std::env::temp_dir().join("map.png"));

    let mut stream = Stream::new(0, "survey", 0);
    let places: Vec<[f64; 2]> = (0..MEASUREMENTS).map(|index| place(index, &mut stream)).collect();
    let mut measure = |[east, north]: [f64; 2]| landscape(east, north) + NOISE * stream.normal();
    let x = Matrix::from_fn(MEASUREMENTS, 2, |row, axis| places[row][axis]);
    let y = Matrix::from_fn(MEASUREMENTS, 1, |row, _| measure(places[row]));

    // A length scale of 1/4. Nothing asks for the hierarchical product: the planner picks it.
    let kriging = KernelRidge::new(Family::Matern32).gamma(4.0).ridge(0.004).standardize(false);
    let fit = kriging.fit(&x, &y)?;
    let report = &fit.report;
    println!(
        "{} in {:.1} s and {} iterations; the residual is {:.0e} ({})",
        report.stop,
        report.seconds,
        report.iterations,
        report.relative_residual,
        report.residual_check,
    );

    let pixels = pixels();
    let heights = fit.model.predict(&pixels)?;
    let deviations = ErrorBars::new().compute(&fit.model, &pixels)?.values;

    let is_covered = |&pixel: &usize| {
        let error = measure([pixels[(pixel, 0)], pixels[(pixel, 1)]]) - heights[(pixel, 0)];
        error.abs() <= 1.96 * deviations[(pixel, 0)]
    };
    let covered = (0..SIDE * SIDE).filter(is_covered).count() as f64 / (SIDE * SIDE) as f64;
    println!("the 95% intervals hold {:.1}% of new measurements", 100.0 * covered);
    assert!(report.converged() && covered > 0.93);

    write_png(&path, &[&visited(&places), heights.col(0), deviations.col(0)].map(greys))?;
    println!("wrote {}", path.display());
    Ok(())
}
