//! Dates and times as numbers of days.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use sketchmo_io::{Dataset, DateOrder, Error, Missing, Reader, Selection};

use crate::{assert_refused, dataset, table};

/// 2024-01-15, which is 54 years with 13 leap days, and 14 days, after the start of 1970.
const MID_JANUARY: f64 = 54.0 * 365.0 + 13.0 + 14.0;

fn csv(cells: &[impl AsRef<str>]) -> String {
    let rows: String = cells.iter().map(|cell| format!("\"{}\",1\n", cell.as_ref())).collect();
    format!("when,y\n{rows}")
}

fn fit(reader: &Reader, cells: &[impl AsRef<str>]) -> Result<Dataset, Error> {
    table(reader, csv(cells))?.dataset(&Selection::new(), &mut Vec::new())
}

fn days(cells: &[impl AsRef<str>]) -> Result<Vec<f64>, Error> {
    Ok(fit(&Reader::new(), cells)?.features.into_vec())
}

fn notes_of(cells: &[&str]) -> String {
    let mut notes = Vec::new();
    table(&Reader::new(), csv(cells)).unwrap().dataset(&Selection::new(), &mut notes).unwrap();
    notes.concat()
}

/// The days of `new` cells for a model that was fitted to `trained` ones.
fn predict(trained: &[&str], new: &[&str]) -> Result<Vec<f64>, Error> {
    let schema = fit(&Reader::new(), trained)?.schema;
    let inputs = table(&Reader::new(), csv(new))?.inputs(&schema, None, &mut Vec::new())?;
    Ok(inputs.features.into_vec())
}

#[test]
fn the_usual_spellings_give_the_hand_value() {
    let dates = "2024-01-15|2024/1/15|2024.01.15|2024. 1. 15.|2024年1月15日|15.01.2024|1/15/2024|\
                 15-01-2024|1/15/24|15 Jan 2024|15-JAN-24|15JAN2024|Jan. 15, 2024|2024-Jan-15|\
                 Monday, January 15th, 2024|15. Januar 2024|15 de enero de 2024|2024-W03|\
                 2024-01-14 24:00|2024-01-15 12:00 AM|2024 01 15|15 01 2024|2024_01_15|\
                 2024-W03-1|Jan 15, '24|2024-01-15Z|2024-01-15+00:00|15.01.2024 г.|Mo., 15.01.2024";
    for cell in dates.split('|') {
        assert_eq!(days(&[cell]).unwrap(), [MID_JANUARY], "{cell}");
    }

    let evenings = "2024-01-15T18:00|2024-01-15 18:00:00,000|20240115T180000Z|1/15/2024 6:00 p.m.|\
                    Jan 15, 2024 at 6 PM|Mon Jan 15 18:00:00 UTC 2024|2024-01-15 19:00:00+01|\
                    Mon, 15 Jan 2024 13:00:00 EST|15/Jan/2024:23:30:00 +0530|18:00 15.01.2024|\
                    2024-01-15 18:00:00 +0000 UTC|2024-01-15T19:00+01:00[Europe/Oslo]|\
                    2024-01-15T18|20240115_180000|2024-01-15_18-00-00|15.01.2024 18.00 Uhr|\
                    15/01/2024 18h00|15-JAN-24 06.00.00.000000 PM|2024-01-15 18:00:00:000|\
                    2024-01-15 - 18:00|2024-01-15 1800|2024-01-15 18:00 Etc/UTC|\
                    Mon Jan 15 2024 10:00:00 GMT-0800 (Pacific Standard Time)";
    for cell in evenings.split('|') {
        assert_eq!(days(&[cell]).unwrap(), [MID_JANUARY + 0.75], "{cell}");
    }

    for cell in ["2024-01", "1/2024", "Jan 2024", "2024Q1", "Q1 2024", "2024M01", "01/01/2024"] {
        assert_eq!(days(&[cell]).unwrap(), [MID_JANUARY - 14.0], "{cell}");
    }
    let clocks = ["6:00", "12:00:00 PM", "36:00:00", "2 days, 3:00:00", "-1 days +18:00:00"];
    assert_eq!(days(&clocks).unwrap(), [0.25, 0.5, 1.5, 2.125, -0.25]);
}

#[test]
fn codes_that_resemble_dates_stay_categories() {
    for cells in [
        ["10-20", "20-30"],
        ["1.2.3", "1.2.4"],
        ["16:9", "4:3"],
        ["March", "May"],
        ["10.1.12.5", "10.1.12.6"],
        ["2024-01-0001", "2024-01-0002"],
        ["20240115-0001", "20240115-0002"],
    ] {
        assert_eq!(days(&cells).unwrap(), [1.0, 0.0, 0.0, 1.0]);
    }

    let declared = Selection::new().categorical(["when"]);
    let data = dataset(csv(&["2024-01-15", "2024-01-16"]), &declared).unwrap();
    assert_eq!(data.features.as_slice(), [1.0, 0.0, 0.0, 1.0]);
}

#[test]
fn a_doubtful_cell_is_placed_with_its_cure() {
    let cases: [(&[&str], &[&str]); 8] = [
        (&["24/01/05", "24/01/16"], &["line 2", "--date-order dmy", "--date-order ymd"]),
        (&["Jan-24", "Feb-24"], &["line 2", "--date-order mdy", "--categorical"]),
        (&["01/01/2024", "01/02/2024"], &["line 3", "--date-order dmy", "--date-order mdy"]),
        (&["24-01-15", "24-01-16"], &["line 2", "--date-order ymd"]),
        (&["13/01/2024", "01/13/2024"], &["line 3", "another order than \"13/01/2024\""]),
        (&["2024-02-28", "2024-02-29", "2024-02-30"], &["line 4", "not a date", "--categorical"]),
        (&["2024-01-15", "10:30"], &["line 3", "has no date"]),
        (&["2024-01-15 10:30 IST"], &["line 2", "write the offset"]),
    ];
    for (cells, parts) in cases {
        assert_refused(days(cells), parts);
    }

    let month_first = Reader::new().date_order(DateOrder::MonthFirst);
    assert_refused(fit(&month_first, &["15/01/2024"]), &["line 2", "--date-order mdy"]);
}

#[test]
fn what_is_assumed_is_noted() {
    assert_eq!(notes_of(&["2024-01-15", "16/01/2024"]), "");
    assert!(notes_of(&["15/01/24"]).contains("1969 to 2068"));
    assert!(notes_of(&["2024-01-15 10:00", "2024-01-15 10:00Z"]).contains("count as UTC"));
    assert!(notes_of(&["20240115", "20240201"]).contains("--date-order ymd"));
    assert!(notes_of(&["15 Jan", "3 Feb"]).contains("looks like a date, but is read as text"));

    let year_first = Reader::new().date_order(DateOrder::YearFirst);
    let data = fit(&year_first, &["20240115180000", "202401150600"]).unwrap();
    assert_eq!(data.features.as_slice(), [MID_JANUARY + 0.75, MID_JANUARY + 0.25]);
    assert_eq!(fit(&year_first, &["Jan-24"]).unwrap().features.as_slice(), [MID_JANUARY - 14.0]);
    let data = fit(&year_first, &["20240115", "20240201"]).unwrap();
    assert_eq!(data.features.as_slice(), [MID_JANUARY, MID_JANUARY + 17.0]);
}

#[test]
fn a_new_table_has_the_order_of_training_unless_its_rows_differ() {
    let second_of_january = [MID_JANUARY - 13.0];
    assert_eq!(predict(&["15/01/2024"], &["02/01/2024"]).unwrap(), second_of_january);
    assert_eq!(predict(&["01/15/2024"], &["01/02/2024"]).unwrap(), second_of_january);
    assert_eq!(predict(&["01/15/2024"], &["15/01/2024"]).unwrap(), [MID_JANUARY]);
    assert_eq!(predict(&["2024-03-01"], &["20240115", "15 Jan 2024"]).unwrap(), [MID_JANUARY; 2]);

    assert_refused(predict(&["2024-03-01"], &["01/02/2024"]), &["--date-order"]);
    assert_refused(predict(&["2024-03-01"], &["45306"]), &["line 2", "not a date"]);
}

#[test]
fn a_date_that_spaces_split_from_its_time_is_not_a_row_name() {
    let text = "when y\n2024-01-15 10:30 1\n2024-01-16 11:30 2\n";
    assert_refused(dataset(text, &Selection::new()), &["2 names", "3 cells"]);
}

#[test]
fn a_missing_date_is_refused_or_filled() {
    let text = csv(&["1970-01-02", "NaT", "", "-", "0000-00-00", "1970-01-04"]);
    assert_refused(dataset(&text, &Selection::new()), &["line 3", "--missing"]);

    let filled = dataset(&text, &Selection::new().missing(Missing::Fill)).unwrap();
    assert_eq!(filled.features.as_slice(), [1.0, 2.0, 2.0, 2.0, 2.0, 3.0]);
}

/// A time on a clock that is some way ahead of UTC.
#[derive(Clone, Debug)]
struct Written {
    year: i64,
    month: i64,
    day: i64,
    millis: i64,
    quarters_ahead: i64,
}

const MONTH_NAMES: &str = "January February March April May June July August September October \
                           November December";

fn month_length(year: i64, month: i64) -> i64 {
    let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    [31, 28 + i64::from(is_leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month as usize - 1]
}

impl Written {
    /// Fills in a pattern, in which each capital letter but T is a field.
    fn spelt(&self, pattern: &str) -> String {
        let name = MONTH_NAMES.split(' ').nth(self.month as usize - 1).unwrap();
        let hour = self.millis / 3_600_000;
        let sign = if self.quarters_ahead < 0 { '-' } else { '+' };
        let zone_hours = self.quarters_ahead.abs() / 4;
        let zone_minutes = self.quarters_ahead.abs() % 4 * 15;

        let field = |letter| match letter {
            'Y' => self.year.to_string(),
            'M' => format!("{:02}", self.month),
            'N' => self.month.to_string(),
            'B' => name.to_owned(),
            'A' => name[..3].to_uppercase(),
            'D' => format!("{:02}", self.day),
            'E' => self.day.to_string(),
            'H' => format!("{hour:02}"),
            'I' => ((hour + 11) % 12 + 1).to_string(),
            'P' => if hour < 12 { "am" } else { "PM" }.to_owned(),
            'U' => format!("{:02}", self.millis / 60_000 % 60),
            'S' => format!("{:02}", self.millis / 1000 % 60),
            'F' => format!("{:03}", self.millis % 1000),
            'O' => format!("{sign}{zone_hours:02}:{zone_minutes:02}"),
            'Z' => format!("{sign}{zone_hours:02}{zone_minutes:02}"),
            other => other.to_string(),
        };
        pattern.chars().map(field).collect()
    }

    /// The milliseconds since 1970 of as much as the pattern spells, by counting months.
    fn instant(&self, pattern: &str) -> i64 {
        let days_since_1700 = |year, month| -> i64 {
            let months = (1700..=year).flat_map(|year| (1..=12).map(move |month| (year, month)));
            let earlier = months.take_while(|&counted| counted != (year, month));
            earlier.map(|(year, month)| month_length(year, month)).sum()
        };
        let days = days_since_1700(self.year, self.month) - days_since_1700(1970, 1) + self.day - 1;

        let units = [('F', 1), ('S', 1000), ('U', 60_000)];
        let finest = units.iter().find(|(letter, _)| pattern.contains(*letter));
        let millis = finest.map_or(0, |(_, unit)| self.millis / unit * unit);
        let ahead = if pattern.contains(['O', 'Z']) { self.quarters_ahead * 900_000 } else { 0 };
        days * 86_400_000 + millis - ahead
    }
}

prop_compose! {
    fn written(last_day: i64)(
        year in 1700..2300_i64,
        month in 1..=12_i64,
        day in 1..=last_day,
        millis in 0..86_400_000_i64,
        quarters_ahead in -48..=56_i64,
    ) -> Written {
        Written { year, month, day: day.min(month_length(year, month)), millis, quarters_ahead }
    }
}

const CERTAIN: &[&str] =
    &["Y-M-D", "Y/N/E", "Y.M.D", "E B Y", "B E, Y", "D-A-Y", "DAY", "Y年N月E日", "Y M D", "Y_M_D"];
const DAY_FIRST: &[&str] = &["D/M/Y", "E.N.Y", "D-M-Y"];
const MONTH_FIRST: &[&str] = &["M/D/Y", "N/E/Y", "M-D-Y", "M.D.Y"];
const TIMES: &[&str] = &[
    "",
    " H:U",
    " H:U:S",
    ", I:U:S P",
    " I:UP",
    " H:U:S.FO",
    " H:U:S Z",
    " THUS,FZ",
    " H.U.S",
    "_H-U-S",
    "_HUS",
    " HhU",
];

fn in_millis(days: &[f64]) -> Vec<i64> {
    days.iter().map(|days| (days * 86_400_000.0).round() as i64).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_spelling_reads_back_as_the_same_instant(
        times in vec(written(31), 1..5),
        date in select([CERTAIN, DAY_FIRST, MONTH_FIRST].concat()),
        time in select(TIMES),
    ) {
        let pattern = format!("{date}{time}");
        let cells: Vec<_> = times.iter().map(|time| time.spelt(&pattern)).collect();
        let instants: Vec<_> = times.iter().map(|time| time.instant(&pattern)).collect();

        // The order is given only where no row settles it.
        let mut reader = Reader::new();
        if !CERTAIN.contains(&date) && times.iter().all(|time| time.day <= 12) {
            let day_first = DAY_FIRST.contains(&date);
            let order = if day_first { DateOrder::DayFirst } else { DateOrder::MonthFirst };
            reader = reader.date_order(order);
        }

        let read = fit(&reader, &cells).unwrap().features;
        prop_assert_eq!(in_millis(read.as_slice()), instants, "{:?}", cells);
    }

    #[test]
    fn an_ambiguous_column_is_never_guessed(
        times in vec(written(12), 1..5),
        date in select([DAY_FIRST, MONTH_FIRST].concat()),
        time in select(TIMES),
    ) {
        prop_assume!(times.iter().any(|time| time.day != time.month));

        let pattern = format!("{date}{time}");
        let cells: Vec<_> = times.iter().map(|time| time.spelt(&pattern)).collect();
        assert_refused(days(&cells), &["ambiguous", "--date-order dmy", "--date-order mdy"]);
    }

    #[test]
    fn any_run_of_fields_is_read_as_finite_numbers_or_refused(
        pieces in vec(select(&["2024", "1", "13", "00", "99999999999999", "-", "/", ".", ":",
            " ", "T", "Z", "+", "pm", "jan", "q", "w", "days", "(", ")"][..]), 1..12),
    ) {
        match days(&[pieces.concat()]) {
            Ok(read) => prop_assert!(read.iter().all(|x| x.is_finite())),
            Err(error) => prop_assert!(error.to_string().starts_with("data.csv")),
        }
    }
}
