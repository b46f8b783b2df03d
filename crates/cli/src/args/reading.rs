//! The flags that settle how a file is read.

use std::ops::RangeInclusive;

use clap::{Args, ValueEnum};
use sketchmo_io::{DateOrder, Decimal, Missing, Reader};

use super::values;

#[derive(Args)]
#[command(next_help_heading = "Reading files (detected by default)")]
pub struct Reading {
    /// The character between cells, or comma, semicolon, tab or space
    #[arg(long, value_name = "CHAR", value_parser = values::delimiter)]
    delimiter: Option<char>,
    /// The decimal mark
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
    /// The text's encoding, such as windows-1251, gbk or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The first row holds names
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row holds data
    #[arg(long)]
    no_header: bool,
    /// Leave out these lines of the file, such as 1-3,250
    #[arg(long, value_name = "LINES", value_delimiter = ',', value_parser = values::lines)]
    skip_lines: Vec<RangeInclusive<u64>>,
    /// The order of day, month and year in dates such as 01/02/2024; ymd also reads 20240102
    #[arg(long, value_name = "ORDER")]
    date_order: Option<Order>,
    /// The sheet of an .xlsx file, by name or position; FILE:NAME does it for one file
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The array of a .npz file, or several to stand side by side; FILE:NAME does it for one file
    #[arg(long, value_name = "NAME,…")]
    array: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Order {
    #[value(alias = "day-first")]
    Dmy,
    #[value(alias = "month-first")]
    Mdy,
    #[value(alias = "year-first")]
    Ymd,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mark {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum MissingRule {
    Refuse,
    Drop,
    Fill,
}

impl From<MissingRule> for Missing {
    fn from(rule: MissingRule) -> Self {
        match rule {
            MissingRule::Refuse => Self::Refuse,
            MissingRule::Drop => Self::Drop,
            MissingRule::Fill => Self::Fill,
        }
    }
}

impl Reading {
    pub fn reader(&self, max_memory: Option<u64>) -> Reader {
        let mut reader = Reader::new();
        if let Some(bytes) = max_memory {
            reader = reader.max_memory(bytes);
        }

        if let Some(delimiter) = self.delimiter {
            reader = reader.delimiter(delimiter);
        }
        if let Some(mark) = self.decimal {
            reader = reader.decimal(match mark {
                Mark::Point => Decimal::Point,
                Mark::Comma => Decimal::Comma,
            });
        }
        if let Some(encoding) = &self.encoding {
            reader = reader.encoding(encoding);
        }
        if let Some(order) = self.date_order {
            reader = reader.date_order(match order {
                Order::Dmy => DateOrder::DayFirst,
                Order::Mdy => DateOrder::MonthFirst,
                Order::Ymd => DateOrder::YearFirst,
            });
        }

        if let Some(sheet) = &self.sheet {
            reader = reader.sheet(sheet);
        }
        if let Some(names) = &self.array {
            reader = reader.array(names);
        }
        if self.header || self.no_header {
            reader = reader.header(self.header);
        }
        for lines in &self.skip_lines {
            reader = reader.skip_lines(lines.clone());
        }
        reader
    }
}
