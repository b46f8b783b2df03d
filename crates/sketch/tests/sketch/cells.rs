use sketchmo_linalg::Matrix;
use sketchmo_sketch::Cells;

#[test]
fn cells_partition_the_points_and_find_the_nearest_earlier_cell() {
    // Ten clusters of eight points on a line, with the clusters interleaved.
    let place = |i: usize| (100 * (i % 10) + i / 10) as f64;
    let points = Matrix::from_fn(80, 1, |i, _| place(i));
    let cells = Cells::new(&points, 8, 3).unwrap();

    let mut all = cells.members().concat();
    all.sort_unstable();
    assert_eq!(all, Vec::from_iter(0..80));

    let cluster = |cell: usize| cells.members()[cell][0] % 10;
    for (cell, members) in cells.members().iter().enumerate() {
        assert!(members.iter().all(|index| index % 10 == cluster(cell)));
        let gap = |other: usize| cluster(other).abs_diff(cluster(cell));
        let found = cells.nearest_before(cell, 1).first().map(|&other| gap(other));
        assert_eq!(found, (0..cell).map(gap).min());
    }
}

#[test]
fn a_cell_that_spans_clusters_finds_the_rest_of_each() {
    // A crowd at the origin, and forty groups of five far out on an axis each. The crowd is nearer
    // to the centre of a mixed cell than the rest of its smaller group is.
    let group = |i: usize| (i < 200).then_some(i / 5);
    let place = |i: usize, f: usize| {
        100.0 * f64::from(group(i) == Some(f)) + ((i * 41 + f) as f64).powi(2).sin()
    };
    let points = Matrix::from_fn(4200, 40, place);
    let cells = Cells::new(&points, 8, 0).unwrap();

    let mut divided = 0;
    for (cell, members) in cells.members().iter().enumerate() {
        for own in members.iter().filter_map(|&i| group(i)) {
            let has = |other: usize| cells.members()[other].iter().any(|&i| group(i) == Some(own));
            if (0..cell).any(has) {
                divided += 1;
                assert!(cells.nearest_before(cell, 16).into_iter().any(has), "cell {cell}");
            }
        }
    }
    assert!(divided > 20);
}
