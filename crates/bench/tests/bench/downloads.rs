//! Data sets from a loopback server.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use sketchmo_bench::{Bench, Plan};
use tempfile::tempdir;

use crate::{SMALL, real_data};

/// Answers one request on a loopback port, which then closes, and returns its URL.
fn serve_once(status: &'static str, body: Vec<u8>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/data", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream).lines().map(Result::unwrap).find(String::is_empty);
        write!(stream, "HTTP/1.1 {status}\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
        let _ = stream.write_all(&body);
    });
    url
}

/// The small matrix with a second data set, from a loopback server.
fn with_download(file: &str, status: &'static str, body: Vec<u8>) -> Plan {
    let url = serve_once(status, body);
    let line = format!("other = {{ file = {file:?}, url = {url:?}, ridge = 1, tolerance = 1e-3 }}");
    format!("{SMALL}{line}").parse().unwrap()
}

/// Rows like Phoneme's, `second` of them in its second class.
fn phoneme(rows: usize, second: usize) -> Vec<u8> {
    let row =
        |i: usize| format!("{},{},{},1,2,{}\n", i % 7, i % 11, i % 13, 1 + (i < second) as u8);
    ("V1,V2,V3,V4,V5,Class\n".to_string() + &(0..rows).map(row).collect::<String>()).into_bytes()
}

#[test]
fn a_download_is_cached() {
    let out = tempdir().unwrap();
    let body = phoneme(5404, 1586);
    let plan = with_download("phoneme.csv", "200 OK", body.clone());
    for offline in [false, true] {
        let report = Bench::new(plan.clone(), out.path()).offline(offline).run().unwrap();
        assert!(report.to_string().starts_with("36 runs"), "{report}");
    }
    assert_eq!(fs::read(out.path().join("data/phoneme.csv")).unwrap(), body);
}

#[test]
fn california_is_unpacked_and_averaged_as_scikit_learn_does() {
    // Every district has the means of the real data.
    let rows = "-122,37,41,5429,1096.675,3070.655,1000,3.870671,206855.8\n".repeat(20_640);
    let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(vec![], Default::default()));
    let mut header = tar::Header::new_gnu();
    header.set_size(rows.len() as u64);
    archive
        .append_data(&mut header, "CaliforniaHousing/cal_housing.data", rows.as_bytes())
        .unwrap();
    let body = archive.into_inner().unwrap().finish().unwrap();

    let out = tempdir().unwrap();
    Bench::new(with_download("california_housing.csv", "200 OK", body), out.path()).run().unwrap();
    let table = fs::read_to_string(out.path().join("data/california_housing.csv")).unwrap();
    let first = table.lines().nth(1).unwrap();
    assert!(first.starts_with("3.870671,41,5.429,1.09667") && first.contains(",37,-122,2.06855"));
}

#[test]
fn a_bad_download_is_left_out_and_not_cached() {
    for (file, status, body, words) in [
        ("phoneme.csv", "404 Not Found", vec![], "404"),
        ("phoneme.csv", "200 OK", phoneme(5000, 1586), "(5000, 5), not (5404, 5)"),
        ("phoneme.csv", "200 OK", phoneme(5404, 1585), "the mean of its column 6"),
        ("california_housing.csv", "200 OK", b"<p>Sign in</p>".into(), "not a tar archive"),
        ("covtype.csv.gz", "200 OK", vec![0x1f, 0x8b, 8, 0], "http://127.0.0.1"),
    ] {
        let out = tempdir().unwrap();
        let report = Bench::new(with_download(file, status, body), out.path()).run().unwrap();
        let report = report.to_string();
        assert!(report.contains("Left out: other") && report.contains(words), "{report}");
        assert!(report.starts_with("18 runs") && !out.path().join("data").exists());
    }
}

#[test]
fn offline_it_runs_on_abalone_and_says_what_it_left_out() {
    let out = tempdir().unwrap();
    let plan = with_download("phoneme.csv", "200 OK", vec![]);
    let report = Bench::new(plan, out.path()).offline(true).run().unwrap().to_string();
    assert!(
        report.starts_with("18 runs") && report.contains("other (it is not cached"),
        "{report}"
    );
}

#[test]
#[ignore = "needs the data folder that SKETCHMO_DATA names"]
fn the_real_covtype_and_phoneme_pass_the_checks_of_a_download() {
    let read = |file: &str| fs::read(format!("{}/{file}", real_data())).unwrap();
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(&read("covtype.csv.gz")[..]));
    let headless = text.unwrap().split_once('\n').unwrap().1.as_bytes().to_vec();
    for (file, body) in [("covtype.csv.gz", headless), ("phoneme.csv", read("phoneme.csv"))] {
        let out = tempdir().unwrap();
        let report = Bench::new(with_download(file, "200 OK", body), out.path()).run().unwrap();
        assert!(report.to_string().starts_with("36 runs"), "{report}");
    }
}
