use sketchmo_linalg::{Axis, Dense, Matrix, Symmetric};
use sketchmo_sketch::{SamplerMaker, SamplerName, SamplerRequest, check_sampler};

use crate::*;

const ORDER: usize = 12;

fn tridiagonal() -> Matrix {
    Matrix::from_fn(ORDER, ORDER, |i, j| match i.abs_diff(j) {
        0 => 2.0,
        1 => -1.0,
        _ => 0.0,
    })
}

fn refusal(name: SamplerName, request: SamplerRequest) -> String {
    name.make(&request).err().expect("a refusal").to_string()
}

#[test]
fn every_line_of_the_table_makes_a_sound_sampler_of_its_own_name() {
    let matrix = tridiagonal();
    let operator = Dense::new(&matrix);
    let symmetric = Symmetric::unchecked(&operator);
    let request = SamplerRequest::new(ORDER, 3).seed(5).symmetric(&symmetric);
    let for_system = request.lines(&operator, Axis::Rows);
    let for_kernel = request.points(&matrix);

    for &text in SamplerName::NAMES {
        let name: SamplerName = text.parse().unwrap();
        assert_eq!(name.to_string(), text);
        if name.is_sketch() {
            assert_eq!(name.make_sketch(&request).unwrap().name(), text);
            assert!(refusal(name, for_system).contains("unless the method is sketch-project"));
        } else {
            let sampler = name.make(&for_system).or_else(|_| name.make(&for_kernel)).unwrap();
            assert_eq!(sampler.name(), text);
            assert_eq!(check_sampler(&*sampler), Ok(()), "{text}");
            assert!(name.make_sketch(&request).is_err());
        }
    }
}

#[test]
fn an_unknown_name_gets_the_known_ones() {
    let message = "leverage".parse::<SamplerName>().unwrap_err().to_string();
    assert!(
        message.starts_with("the sampler is leverage, but it must be one of uniform, weighted")
    );
}

#[test]
fn a_sampler_that_does_not_suit_the_problem_names_one_that_does() {
    let matrix = tridiagonal();
    let operator = Dense::new(&matrix);
    let for_system = SamplerRequest::new(ORDER, 3).lines(&operator, Axis::Rows);

    assert!(refusal(SamplerName::Neighbours, for_system).ends_with("a sparse matrix has graph"));
    assert!(refusal(SamplerName::Graph, for_system.points(&matrix)).ends_with("has neighbours"));
}

#[test]
fn weights_come_from_the_diagonal_if_the_matrix_is_symmetric_and_otherwise_from_norms() {
    // Only index 0 has a diagonal entry, and only column 1 of the other matrix has a norm.
    let corner = Matrix::from_fn(2, 2, |i, j| f64::from(i + j == 0));
    let column = Matrix::from_fn(2, 2, |_, j| j as f64);
    let corner = Dense::new(&corner);
    let column = Dense::new(&column);
    let symmetric = Symmetric::unchecked(&corner);

    let by_norms = SamplerRequest::new(2, 2).lines(&column, Axis::Columns);
    let by_diagonal = by_norms.symmetric(&symmetric);
    assert_eq!(block(&*SamplerName::Weighted.make(&by_norms).unwrap(), 0), [1]);
    assert_eq!(block(&*SamplerName::Weighted.make(&by_diagonal).unwrap(), 0), [0]);
}
