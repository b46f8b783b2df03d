//! Tomography with Kaczmarz: recovers a picture from its sums along rays.
//!
//! `cargo run -p sketchmo-examples --example tomography -- [FILE.png]`
//!
//! The file shows the object, the iterate after a tenth of the rays, and the reconstruction.

use std::error::Error;
use std::f64::consts::PI;
use std::fs::File;
use std::io::BufWriter;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use sketchmo::linalg::{Axis, Operator, vector};
use sketchmo::{Control, Matrix, MethodName, Options, Progress, SamplerName, Sparse, solve_with};

/// Pixels along a side of the picture.
const SIDE: usize = 64;
const ANGLES: usize = 120;
/// Rays at each angle, a pixel apart. They cover the diagonal.
const RAYS: usize = 92;

/// A part of the object, in the square [−1, 1]².
struct Ellipse {
    density: f64,
    centre: [f64; 2],
    half_axes: [f64; 2],
    tilt: f64,
}

const HEAD: [Ellipse; 7] = [
    Ellipse { density: 1.0, centre: [0.0, 0.0], half_axes: [0.72, 0.92], tilt: 0.0 },
    Ellipse { density: -0.65, centre: [0.0, 0.0], half_axes: [0.64, 0.84], tilt: 0.0 },
    Ellipse { density: -0.3, centre: [0.24, 0.0], half_axes: [0.12, 0.32], tilt: 0.3 },
    Ellipse { density: -0.3, centre: [-0.24, 0.0], half_axes: [0.16, 0.4], tilt: -0.3 },
    Ellipse { density: 0.3, centre: [0.0, -0.5], half_axes: [0.2, 0.18], tilt: 0.0 },
    Ellipse { density: 0.45, centre: [-0.12, 0.6], half_axes: [0.07, 0.05], tilt: 0.0 },
    Ellipse { density: 0.45, centre: [0.12, 0.6], half_axes: [0.05, 0.08], tilt: 0.0 },
];

impl Ellipse {
    fn contains(&self, x: f64, y: f64) -> bool {
        let x = x - self.centre[0];
        let y = y - self.centre[1];
        let (sin, cos) = self.tilt.sin_cos();
        let along = (x * cos + y * sin) / self.half_axes[0];
        let across = (y * cos - x * sin) / self.half_axes[1];
        along.hypot(across) <= 1.0
    }
}

/// The density of the head at a pixel.
fn phantom(pixel: usize) -> f64 {
    let [x, y] = [pixel % SIDE, pixel / SIDE].map(|i| (2 * i + 1) as f64 / SIDE as f64 - 1.0);
    HEAD.iter().filter(|ellipse| ellipse.contains(x, y)).map(|ellipse| ellipse.density).sum()
}

/// A row for each ray. At each angle, a pixel is shared between the two rays that pass nearest.
fn projector() -> Result<Sparse, sketchmo::Error> {
    let mut entries = Vec::new();
    for angle in 0..ANGLES {
        let (sin, cos) = (PI * angle as f64 / ANGLES as f64).sin_cos();
        for pixel in 0..SIDE * SIDE {
            let [x, y] = [pixel % SIDE, pixel / SIDE].map(|i| i as f64 - (SIDE - 1) as f64 / 2.0);
            let offset = x * cos + y * sin + (RAYS - 1) as f64 / 2.0;
            let ray = angle * RAYS + offset as usize;
            let share = offset.fract();
            entries.extend([(ray, pixel, 1.0 - share), (ray + 1, pixel, share)]);
        }
    }
    Sparse::from_triplets(ANGLES * RAYS, SIDE * SIDE, &entries)
}

/// Writes the pictures side by side, enlarged.
fn write_png(path: &Path, pictures: &[&Matrix]) -> Result<(), Box<dyn Error>> {
    const ZOOM: usize = 4;
    let height = ZOOM * SIDE;
    let width = height * pictures.len();
    let grey = |at: usize| {
        let x = at % width / ZOOM;
        let y = at / width / ZOOM;
        (255.0 * pictures[x / SIDE][(y * SIDE + x % SIDE, 0)].clamp(0.0, 1.0)) as u8
    };

    let file = BufWriter::new(File::create(path)?);
    let mut writer = png::Encoder::new(file, width as u32, height as u32).write_header()?;
    writer.write_image_data(&(0..width * height).map(grey).collect::<Vec<_>>())?;
    Ok(writer.finish()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).map(PathBuf::from);
    let path = path.unwrap_or_else(|| std::env::temp_dir().join("tomography.png"));

    let a = projector()?;
    let object = Matrix::from_fn(SIDE * SIDE, 1, |pixel, _| phantom(pixel));
    let mut sums = Matrix::default();
    a.multiply(Axis::Rows, &mut sums, &object);

    let mut early = None;
    let mut keep_early = |progress: &Progress<'_>| {
        if early.is_none() && progress.rows_sampled >= (ANGLES * RAYS) as u64 / 10 {
            early = Some(progress.solution().into_owned());
        }
        ControlFlow::Continue(())
    };
    let options = Options::new().method(MethodName::Kaczmarz).sampler(SamplerName::Sweeps);
    let options = options.block_size(1).tolerance(3e-4);
    let solution = solve_with(&a, &sums, 0.0, &options, Control::new().observer(&mut keep_early))?;

    let report = &solution.report;
    let mut difference = solution.x.clone();
    difference.add_scaled(-1.0, &object);
    let error = vector::norm(difference.col(0)) / vector::norm(object.col(0));
    println!("{} after {} rays, error {:.1}%", report.stop, report.rows_sampled, 100.0 * error);
    assert!(report.converged() && error < 0.05);

    write_png(&path, &[&object, &early.ok_or("the run ended at once")?, &solution.x])?;
    println!("wrote {}", path.display());
    Ok(())
}
