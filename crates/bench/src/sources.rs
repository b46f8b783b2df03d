//! Where a data file comes from: a folder, the repository, or a checked download.

use std::fmt::Write;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;
use sketchmo_io::{Reader, Selection, write_atomically};
use xxhash_rust::xxh64::xxh64;

use crate::data::mean;
use crate::plan::Data;

const SHIPPED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/data");
/// The most bytes of a download, before and after unpacking.
const LARGEST: u64 = 256 << 20;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// The relative error that a known mean may have.
const MEAN_TOLERANCE: f64 = 1e-5;

/// A public data set.
struct Source {
    file: &'static str,
    url: &'static str,
    /// Makes a CSV file with a header and the target last.
    convert: fn(&[u8]) -> Result<Vec<u8>>,
    /// Rows and features.
    shape: (usize, usize),
    /// Means of columns, by their places, the target included.
    means: &'static [(usize, f64)],
}

const SOURCES: [Source; 3] = [
    Source {
        file: "covtype.csv.gz",
        url: "https://archive.ics.uci.edu/ml/machine-learning-databases/covtype/covtype.data.gz",
        convert: covtype,
        shape: (581_012, 54),
        means: &[(0, 2959.37), (54, 2.051471)],
    },
    Source {
        file: "california_housing.csv",
        url: "https://ndownloader.figshare.com/files/5976036",
        convert: california,
        shape: (20_640, 8),
        means: &[(0, 3.870671), (2, 5.429), (3, 1.096675), (5, 3.070655), (8, 2.068558)],
    },
    Source {
        file: "phoneme.csv",
        url: "https://www.openml.org/data/get_csv/1592281/php8Mz7BG",
        convert: |bytes| Ok(bytes.to_vec()),
        shape: (5404, 5),
        means: &[(5, 1.0 + 1586.0 / 5404.0)],
    },
];

/// The places to look in.
pub(crate) struct Places<'a> {
    /// The user's folder. With one, nothing is downloaded.
    pub data: Option<&'a Path>,
    /// The folder of the matrix file.
    pub beside: Option<&'a Path>,
    pub cache: &'a Path,
    pub offline: bool,
}

pub(crate) enum Found {
    At(PathBuf),
    /// It could not be downloaded, for this reason.
    LeftOut(String),
}

impl Places<'_> {
    pub fn find(&self, data: &Data) -> Result<Found> {
        if let Some(folder) = self.data {
            ensure!(folder.is_dir(), "the data folder {} does not exist", folder.display());
        }
        let folders = [self.data, self.beside, Some(Path::new(SHIPPED))];
        let mut paths = folders.into_iter().flatten().map(|folder| folder.join(&data.file));
        if let Some(path) = paths.find(|path| path.is_file()) {
            return Ok(Found::At(path));
        }

        let file = data.file.display();
        if let Some(folder) = self.data {
            bail!(
                "there is no {file} in {}; add it, or choose others by --dataset",
                folder.display()
            );
        }

        let source = SOURCES.iter().find(|source| data.file == Path::new(source.file));
        let url = data.url.as_deref().or(source.map(|source| source.url));
        let (Some(url), Some(name)) = (url, data.file.file_name()) else {
            bail!("cannot find {file}; give its folder by --data, or its `url` in the matrix");
        };

        // A known file is checked to be the same from any mirror. Another is what its URL gives.
        let path = match source {
            Some(_) => self.cache.join(name),
            None => self.cache.join(format!("{:x}-{}", xxh64(url.as_bytes(), 0), name.display())),
        };
        if !path.is_file() {
            if self.offline {
                return Ok(Found::LeftOut("it is not cached, and the run was offline".into()));
            }
            let table = match download(url).and_then(|bytes| checked(&bytes, source)) {
                Ok(table) => table,
                Err(error) => return Ok(Found::LeftOut(format!("{url}: {error:#}"))),
            };
            std::fs::create_dir_all(self.cache)
                .with_context(|| format!("cannot create {}", self.cache.display()))?;
            write_atomically(&path, |out| out.write_all(&table))?;
        }
        Ok(Found::At(path))
    }
}

fn download(url: &str) -> Result<Vec<u8>> {
    let mut config = ureq::Agent::config_builder()
        .timeout_resolve(Some(Duration::from_secs(10)))
        .timeout_connect(Some(Duration::from_secs(10)))
        .timeout_recv_response(Some(Duration::from_secs(60)))
        .timeout_global(Some(Duration::from_secs(600)));
    // A proxy from the environment cannot reach this machine's own ports.
    if matches!(url.parse::<ureq::http::Uri>()?.host(), Some("127.0.0.1" | "localhost")) {
        config = config.proxy(None);
    }

    let mut response = config.build().new_agent().get(url).call()?;
    let bytes = response.body_mut().with_config().limit(LARGEST).read_to_vec()?;
    if !bytes.starts_with(&GZIP_MAGIC) {
        return Ok(bytes);
    }

    let mut plain = Vec::new();
    MultiGzDecoder::new(&bytes[..]).take(LARGEST + 1).read_to_end(&mut plain)?;
    ensure!(plain.len() as u64 <= LARGEST, "it unpacks to more than {LARGEST} bytes");
    Ok(plain)
}

/// The download as a table that can be read, and that has the shape and means of its source.
fn checked(bytes: &[u8], source: Option<&Source>) -> Result<Vec<u8>> {
    let bytes = source.map_or_else(|| Ok(bytes.to_vec()), |source| (source.convert)(bytes))?;
    let notes = &mut Vec::new();
    let table = Reader::new().table_from_bytes("the download", bytes.clone(), notes)?;
    let data = table.dataset(&Selection::new(), notes)?;
    let Some(source) = source else { return Ok(bytes) };

    let features = data.features.ncols();
    let shape = (data.features.nrows(), features);
    let known = source.shape;
    ensure!(shape == known, "its rows and features number {shape:?}, not {known:?}");
    for &(j, known) in source.means {
        let found = mean(if j < features { data.features.col(j) } else { data.targets.col(0) });
        let near = (found / known - 1.0).abs() < MEAN_TOLERANCE;
        ensure!(near, "the mean of its column {} is {found}, not {known}", j + 1);
    }
    Ok(bytes)
}

/// UCI's file has no header.
fn covtype(bytes: &[u8]) -> Result<Vec<u8>> {
    let names: Vec<String> = (1..=54).map(|j| format!("feature{j}")).collect();
    Ok([names.join(",").as_bytes(), b",Cover_Type\n", bytes].concat())
}

/// StatLib's totals for each district become the averages that scikit-learn uses.
fn california(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut archive = tar::Archive::new(bytes);
    let mut text = String::new();
    for entry in archive.entries()? {
        let entry = entry.context("it is not a tar archive")?;
        if entry.path()?.file_name().is_some_and(|name| name == "cal_housing.data") {
            entry.take(LARGEST).read_to_string(&mut text)?;
        }
    }
    ensure!(!text.is_empty(), "the archive has no cal_housing.data");

    let mut out = String::from(
        "MedInc,HouseAge,AveRooms,AveBedrms,Population,AveOccup,Latitude,Longitude,MedHouseVal\n",
    );
    for (number, line) in (1..).zip(text.trim_end().lines()) {
        let cells: Option<Vec<f64>> = line.split(',').map(|c| c.trim().parse().ok()).collect();
        let Some(&[east, north, age, rooms, beds, people, homes, income, value]) = cells.as_deref()
        else {
            bail!("line {number} of cal_housing.data is not nine numbers");
        };

        let rooms = rooms / homes;
        let beds = beds / homes;
        let each = people / homes;
        let value = value / 1e5;
        writeln!(out, "{income},{age},{rooms},{beds},{people},{each},{north},{east},{value}")?;
    }
    Ok(out.into_bytes())
}
