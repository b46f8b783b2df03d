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
    let escape = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let element = |tag: &str, text: &str| format!("<{tag}>{}</{tag}>", escape(text));
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n{}\n<style>{STYLE}</style>\n{}\n",
        element("title", title),
        element("h1", title),
    );
    for block in blocks {
        match block {
            Block::Heading(text) => page += &element("h2", text),
            Block::Paragraph(text) => page += &element("p", text),
            Block::Figure { svg, .. } => page += svg,
            Block::Table(rows) => {
                page += "<table>\n";
                for (i, row) in rows.iter().enumerate() {
                    let cell = |text: &String| element(if i == 0 { "th" } else { "td" }, text);
                    page += &format!("<tr>{}</tr>\n", row.iter().map(cell).collect::<String>());
                }
                page += "</table>";
            }
        }
        page.push('\n');
    }
    page + "</html>\n"
}

/// Sections for a page whose figures are in the folder `plots` beside it.
pub(crate) fn markdown(blocks: &[Block]) -> String {
    let escape = |text: &String| {
        let escaped = text.chars().flat_map(|c| {
            let slash = "\\`*_[]<>|&#".contains(c).then_some('\\');
            slash.into_iter().chain([if c.is_control() { ' ' } else { c }])
        });
        escaped.collect::<String>()
    };
    let each = blocks.iter().map(|block| match block {
        Block::Heading(text) => format!("## {}\n", escape(text)),
        Block::Paragraph(text) => escape(text) + "\n",
        Block::Figure { file, title, .. } => format!("![{}](plots/{file})\n", escape(title)),
        Block::Table(rows) => {
            let line = |row: &Vec<String>| Vec::from_iter(row.iter().map(escape)).join(" | ");
            let mut lines: Vec<_> = rows.iter().map(|row| format!("| {} |\n", line(row))).collect();
            if let Some(header) = rows.first() {
                lines.insert(1, "|---".repeat(header.len()) + "|\n");
            }
            lines.concat()
        }
    });
    each.collect::<Vec<_>>().join("\n")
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
