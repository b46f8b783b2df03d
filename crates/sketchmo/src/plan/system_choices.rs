//! What `auto` picks for dense and oblong systems, so that a change of choice is a deliberate one.

use super::named::Outline;
use super::system::{Profile, plans};
use crate::{Error, Options};

const GIB: f64 = (1u64 << 30) as f64;

fn dense(nrows: usize, ncols: usize) -> Profile {
    let outline = Outline {
        nrows,
        ncols,
        symmetry: Err(Error::invalid("the matrix", "general", "symmetric")),
        has_ridge: false,
        is_kernel: false,
        has_points: false,
        processes: 1,
    };
    Profile {
        outline,
        entries: (nrows * ncols) as u64,
        looks_definite: false,
        has_only_products: false,
        has_transpose: true,
        is_sparse: false,
        structure: None,
        is_kept: false,
        targets: 1,
        memory: 4.0 * GIB,
        threads: 2,
    }
}

fn definite(size: usize) -> Profile {
    let mut profile = Profile { looks_definite: true, ..dense(size, size) };
    profile.outline.symmetry = Ok(());
    profile
}

fn with_ridge(mut profile: Profile) -> Profile {
    profile.outline.has_ridge = true;
    profile
}

fn choice(profile: &Profile, options: &Options) -> String {
    let names: Vec<String> =
        plans(profile, options).unwrap().into_iter().map(|plan| plan.name).collect();
    names.join(", ")
}

#[test]
fn the_choice_for_each_kind_of_system_is_the_known_one() {
    let table = [
        (dense(50, 50), "lu, qr"),
        (dense(5000, 5000), "lu in f32, lu, qr"),
        (definite(50), "cholesky, lu, qr"),
        (definite(5000), "cholesky in f32, cholesky, lu in f32, lu, qr"),
        (Profile { is_kept: true, ..dense(5000, 5000) }, "lu, qr"),
        (Profile { targets: 1000, ..dense(5000, 5000) }, "lu, qr"),
        (Profile { memory: 0.125 * GIB, ..dense(5000, 5000) }, "lu in f32, cgls"),
        (dense(500, 20), "qr"),
        (dense(3000, 1000), "gram, qr"),
        (dense(100_000, 500), "gram, sketch-heavy-ball, qr"),
        (dense(500, 100_000), "gram, sketch-heavy-ball, qr"),
        (dense(1_000_000, 2000), "sketch-heavy-ball, gram, cgls"),
        (with_ridge(dense(2000, 2000)), "gram, qr"),
        (Profile { memory: 1e5, ..dense(100_000, 500) }, "scaled cgls, cgls"),
        (
            Profile { entries: 5_000_000, is_sparse: true, ..dense(1_000_000, 1000) },
            "gram, sketch-heavy-ball, cgls",
        ),
        (
            Profile { entries: 12_000, is_sparse: true, ..dense(4000, 6000) },
            "scaled cgls, cgls, gram, cgls, qr",
        ),
        (
            Profile { entries: 12_000, is_sparse: true, ..dense(6000, 4000) },
            "scaled cgls, cgls, sparse-qr, scaled cgls, cgls, gram, cgls, qr",
        ),
    ];
    let found: Vec<String> =
        table.iter().map(|(profile, _)| choice(profile, &Options::new())).collect();
    assert_eq!(found, table.map(|(_, expected)| expected));
}

#[test]
fn block_settings_put_a_block_method_before_the_inverses_that_check_it() {
    let options = Options::new().block_size(8);
    assert_eq!(choice(&definite(50), &options), "cd, cholesky, lu, qr");
    assert_eq!(choice(&dense(50, 50), &options), "kaczmarz, lu, qr");
}
