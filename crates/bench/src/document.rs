//! Headings, paragraphs, tables and figures, written as HTML or Markdown.

const STYLE: &str = "body{font:15px/1.5 sans-serif;max-width:1040px;margin:2em auto;padding:0 1em}\
    table{border-collapse:collapse;margin:1em 0}svg{max-width:100%;height:auto}\
    td,th{border-bottom:1px solid #ddd;padding:.25em .7em;text-align:left;vertical-align:top}";

/// A part of a document. All its strings are plain text, other than a figure's SVG.
#[derive(Clone, Debug)]
pub(crate) enum Block {
    Heading(String),
    Paragraph(String),
    /// The first row is the header.
    Table(Vec<Vec<String>>),
    Figure {
        file: String,
        title: String,
        svg: String,
    },
}

/// A page that needs no other file.
pub(crate) fn html<'a>(title: &str, blocks: impl IntoIterator<Item = &'a Block>) -> String {
    let mut lines = vec![
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">".to_string(),
        element("title", title),
        format!("<style>{STYLE}</style>"),
        element("h1", title),
    ];

    lines.extend(blocks.into_iter().map(|block| match block {
        Block::Heading(text) => element("h2", text),
        Block::Paragraph(text) => element("p", text),
        Block::Figure { svg, .. } => svg.clone(),
        Block::Table(rows) => html_table(rows),
    }));
    lines.join("\n") + "\n</html>\n"
}

fn element(tag: &str, text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<{tag}>{escaped}</{tag}>")
}

fn html_table(rows: &[Vec<String>]) -> String {
    let mut table = "<table>\n".to_string();
    for (place, row) in rows.iter().enumerate() {
        let tag = if place == 0 { "th" } else { "td" };
        let cells: String = row.iter().map(|text| element(tag, text)).collect();
        table += &format!("<tr>{cells}</tr>\n");
    }
    table + "</table>"
}

/// Sections for a page whose figures are in the folder `plots` beside it.
pub(crate) fn markdown(blocks: &[Block]) -> String {
    let each = blocks.iter().map(|block| match block {
        Block::Heading(text) => format!("## {}\n", escape_markdown(text)),
        Block::Paragraph(text) => escape_markdown(text) + "\n",
        Block::Figure { file, title, .. } => {
            format!("![{}](plots/{file})\n", escape_markdown(title))
        }
        Block::Table(rows) => markdown_table(rows),
    });
    each.collect::<Vec<_>>().join("\n")
}

fn escape_markdown(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if "\\`*_[]<>|&#".contains(character) {
            escaped.push('\\');
        }
        escaped.push(if character.is_control() { ' ' } else { character });
    }
    escaped
}

fn markdown_table(rows: &[Vec<String>]) -> String {
    let mut table = String::new();
    for (place, row) in rows.iter().enumerate() {
        let cells: Vec<_> = row.iter().map(|text| escape_markdown(text)).collect();
        table += &format!("| {} |\n", cells.join(" | "));
        if place == 0 {
            table += &format!("{}|\n", "|---".repeat(row.len()));
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text() {
        let blocks = [Block::Table(vec![vec!["a".into()], vec!["<b>|\n&".into()]])];
        assert!(html("t", &blocks).contains("<td>&lt;b&gt;|\n&amp;</td>"));
        assert_eq!(markdown(&blocks), "| a |\n|---|\n| \\<b\\>\\| \\& |\n");
    }
}
