//! A column of dates or times as numbers of days, in the order of fields that its rows allow.

use serde::{Deserialize, Serialize};

use super::column::{Categories, Numbers};
use super::grid::Table;
use crate::date::{Axis, DateOrder, Moment, Year};
use crate::error::{Error, quoted};
use crate::number::{Cell, Decimal};

/// How a column's times were written, which settles doubts about those in later tables.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct TimeFormat {
    axis: Axis,
    /// `None` if the order of the fields made no difference.
    order: Option<DateOrder>,
}

/// The different cells of a column, each read as a moment if it is one.
pub(super) struct Times<'a> {
    table: &'a Table,
    column: usize,
    text: &'a Categories,
    moments: Vec<Option<Moment>>,
}

impl<'a> Times<'a> {
    pub fn new(table: &'a Table, column: usize, text: &'a Categories) -> Self {
        let moments = text.values.iter().map(|value| Moment::parse(value)).collect();
        Self { table, column, text, moments }
    }

    /// Whether most rows that are not missing hold a date or a time.
    pub fn are_most_rows(&self) -> bool {
        let mut moments = 0;
        let mut words = 0;
        for (code, rows) in self.text.counts().into_iter().enumerate() {
            if self.moments[code].is_some() {
                moments += rows;
            } else if !is_missing(&self.text.values[code]) {
                words += rows;
            }
        }
        moments > words
    }

    /// The days in each row, and how they were written. `trained` is how a model's were.
    pub fn read(
        &self,
        trained: Option<TimeFormat>,
        notes: &mut Vec<String>,
    ) -> Result<(Numbers, TimeFormat), Error> {
        self.refuse_other_cells(trained.is_none())?;
        let axis = self.axis(trained.map(|format| format.axis), notes)?;
        let order = self.order(trained.and_then(|format| format.order), notes)?;

        let any_order = order.unwrap_or(DateOrder::DayFirst);
        let cell = |code: &Option<u32>| {
            let days = code.and_then(|code| self.moments[code as usize]?.days(any_order));
            days.map_or(Cell::Missing, Cell::Number)
        };
        Ok((self.text.codes.iter().map(cell).collect(), TimeFormat { axis, order }))
    }

    /// The code of the first cell whose moment meets `condition`.
    fn find(&self, condition: impl Fn(&Moment) -> bool) -> Option<usize> {
        self.moments.iter().position(|moment| moment.as_ref().is_some_and(&condition))
    }

    fn quoted(&self, code: usize) -> String {
        quoted(&self.text.values[code])
    }

    /// An error at the first cell with this code, which starts with the cell's text.
    fn error(&self, code: usize, problem: &str) -> Error {
        let row = self.text.codes.iter().position(|&found| found == Some(code as u32));
        let describe = |cell: &str, _| format!("{} {problem}", quoted(cell));
        self.table.cell_error(row.unwrap_or(0), self.column, describe)
    }

    fn note(&self, remark: String, notes: &mut Vec<String>) {
        notes.push(self.table.column_note(self.column, remark));
    }

    fn refuse_other_cells(&self, is_training: bool) -> Result<(), Error> {
        let is_word =
            |&code: &usize| self.moments[code].is_none() && !is_missing(&self.text.values[code]);
        if let Some(code) = (0..self.moments.len()).find(is_word) {
            let problem = if is_training {
                "is not a date or a time, as most of the column is; correct it, or pass \
                 --categorical if the column holds categories"
            } else {
                "is not a date or a time, as the column was in training; correct it"
            };
            return Err(self.error(code, problem));
        }

        match self.find(Moment::has_unknown_zone) {
            Some(code) => {
                let problem = "names a zone whose offset is not certain; write the offset, such \
                               as +01:00, or no zone";
                Err(self.error(code, problem))
            }
            None => Ok(()),
        }
    }

    /// The axis of all the moments. Dates and bare times have no common one.
    fn axis(&self, trained: Option<Axis>, notes: &mut Vec<String>) -> Result<Axis, Error> {
        let first = self.moments.iter().flatten().next().map(|moment| moment.axis);
        let axis = trained.or(first).unwrap_or(Axis::Local);
        let others = if trained.is_some() { "the column in training" } else { "an earlier row" };

        let is_clock = axis == Axis::Clock;
        if let Some(code) = self.find(|moment| (moment.axis == Axis::Clock) != is_clock) {
            let has = if is_clock { "has a date" } else { "has no date" };
            return Err(self.error(code, &format!("{has}, unlike {others}; correct it")));
        }

        if let Some(code) = self.find(|moment| moment.axis != axis) {
            let has = if axis == Axis::Local { "has a zone" } else { "has no zone" };
            let cell = self.quoted(code);
            self.note(
                format!("{cell} {has}, unlike {others}; times without one count as UTC"),
                notes,
            );
        }
        Ok(axis)
    }

    /// The order that was given, or else the one that the rows leave. `None` if any will do.
    fn order(
        &self,
        trained: Option<DateOrder>,
        notes: &mut Vec<String>,
    ) -> Result<Option<DateOrder>, Error> {
        let first_against = |order| self.find(|moment| moment.days(order).is_none());
        if let Some(given) = self.table.hints.date_order {
            let Some(code) = first_against(given) else { return Ok(Some(given)) };
            let problem = format!("is no date under --date-order {}; correct either", given.name());
            return Err(self.error(code, &problem));
        }

        let may_be_day = self.find(|moment| moment.year() == Year::ShortOrDay);
        if let Some(code) = may_be_day.filter(|_| trained.is_none()) {
            let problem = "is a month with its year or with a day; pass --date-order mdy if it is \
                           the year, or else add the year or pass --categorical";
            return Err(self.error(code, problem));
        }

        let mut orders = Vec::from(DateOrder::ALL);
        orders.retain(|&order| first_against(order).is_none());
        if trained.is_some_and(|trained| orders.contains(&trained)) {
            return Ok(trained);
        }

        if orders.len() > 1 && !self.year_may_be_first(orders[0]) {
            orders.retain(|&order| order != DateOrder::YearFirst);
        }
        let Some(&order) = orders.first() else { return Err(self.mixed_orders()) };
        self.refuse_ambiguity(&orders)?;

        self.note_assumptions(order, trained, notes);
        Ok((orders.len() == 1).then_some(order))
    }

    /// Whether a year of two digits may come first, where the rows also allow the `other` order.
    ///
    /// With slashes or points it comes last by custom. But days that are taken for years scatter
    /// the dates over decades, so the custom is in doubt if they are closer with the year first.
    fn year_may_be_first(&self, other: DateOrder) -> bool {
        let span = |order| {
            let days = || self.moments.iter().flatten().filter_map(|moment| moment.days(order));
            days().fold(f64::MIN, f64::max) - days().fold(f64::MAX, f64::min)
        };
        let is_allowed = self.find(|moment| moment.days(DateOrder::YearFirst).is_none()).is_none();
        let has_no_custom = self.find(|moment| moment.year() == Year::ShortAtEitherEnd).is_some();

        is_allowed && (has_no_custom || span(DateOrder::YearFirst) < span(other))
    }

    fn mixed_orders(&self) -> Error {
        let first_against = |order| self.find(|moment| moment.days(order).is_none()).unwrap_or(0);
        let codes = [DateOrder::DayFirst, DateOrder::MonthFirst].map(first_against);
        let earlier = self.quoted(codes[0].min(codes[1]));
        let problem = format!("has its fields in another order than {earlier}; write all alike");
        self.error(codes[0].max(codes[1]), &problem)
    }

    /// Fails if some cell stands for different days under these orders.
    fn refuse_ambiguity(&self, orders: &[DateOrder]) -> Result<(), Error> {
        let differs = |moment: &Moment| {
            orders.iter().any(|&order| moment.days(order) != moment.days(orders[0]))
        };
        let Some(code) = self.find(differs) else { return Ok(()) };

        let flag = |&order: &DateOrder| {
            let first = match order {
                DateOrder::DayFirst => "day",
                DateOrder::MonthFirst => "month",
                DateOrder::YearFirst => "year",
            };
            format!("--date-order {} ({first} first)", order.name())
        };
        let flags = orders.iter().map(flag).collect::<Vec<_>>().join(" or ");
        Err(self.error(code, &format!("is ambiguous, and no row settles it; pass {flags}")))
    }

    fn note_assumptions(
        &self,
        order: DateOrder,
        trained: Option<DateOrder>,
        notes: &mut Vec<String>,
    ) {
        if let Some(trained) = trained {
            let remark = format!(
                "the rows show the order {}, though the dates in training were {}",
                order.name(),
                trained.name()
            );
            self.note(remark, notes);
        }

        if let Some(code) = self.find(|moment| moment.year() != Year::Full) {
            let place = if order == DateOrder::YearFirst { "first" } else { "last" };
            let remark = format!(
                "in {} the year is taken to be the {place} field, and from 1969 to 2068; \
                 --date-order sets the order, and --categorical keeps the text",
                self.quoted(code)
            );
            self.note(remark, notes);
        }
    }
}

/// The marks of a missing number, and those of pandas and MySQL for a missing date.
fn is_missing(cell: &str) -> bool {
    Cell::read(cell, Decimal::Point) == Cell::Missing
        || cell.eq_ignore_ascii_case("nat")
        || cell.starts_with("0000-00-00")
}
