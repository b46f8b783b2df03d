//! Writing measurements to files, and into the marked places of the manual's pages.

use std::path::Path;

use anyhow::{Context, Result};
use sketchmo_io::write_atomically;

use crate::document::Block;

pub(crate) fn write(path: &Path, text: &str) -> Result<()> {
    Ok(write_atomically(path, |out| out.write_all(text.as_bytes()))?)
}

/// Replaces what stands between the markers `begin` and `end` of a page by `content`.
pub(crate) fn replace_between(page: &Path, begin: &str, end: &str, content: &str) -> Result<()> {
    let name = page.display();
    let text = std::fs::read_to_string(page).with_context(|| format!("cannot read {name}"))?;

    let unmarked = || format!("{name} needs the line {begin}, then {end}");
    let (before, rest) = text.split_once(begin).with_context(unmarked)?;
    let (_, after) = rest.split_once(end).with_context(unmarked)?;
    write(page, &format!("{before}{begin}{content}{end}{after}"))
}

/// Writes each figure among `blocks` to its file in `folder`.
pub(crate) fn write_figures(folder: &Path, blocks: &[Block]) -> Result<()> {
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    for block in blocks {
        if let Block::Figure { file, svg, .. } = block {
            write(&folder.join(file), svg)?;
        }
    }
    Ok(())
}
