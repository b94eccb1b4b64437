//! The source files that debugging information names.

use super::visible;
use aliasproof_load::SourceLine;
use rustc_hash::FxHashMap;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// A larger file is not taken for source.
const MOST_BYTES: u64 = 64 << 20;

/// The most characters of a line that are shown.
const MOST_CHARACTERS: usize = 200;

/// The most lines of comment that are shown above a line.
const MOST_COMMENTS: usize = 12;

/// Reads each file once. A file that is missing or unreadable has no lines.
#[derive(Default)]
pub struct Sources(Mutex<FxHashMap<PathBuf, Arc<[String]>>>);

impl Sources {
    /// The text of a line, ready to show.
    pub fn line(&self, source: &SourceLine) -> Option<String> {
        self.lines(&source.path).get((source.line as usize).checked_sub(1)?).map(|line| shown(line))
    }

    /// The comments and labels that stand right above a line, in order.
    pub fn comments_above(&self, source: &SourceLine) -> Vec<String> {
        let lines = self.lines(&source.path);
        let above = lines.get(..(source.line as usize).saturating_sub(1)).unwrap_or_default();
        let count = above.iter().rev().take(MOST_COMMENTS).take_while(|line| is_comment_or_label(line)).count();
        above[above.len() - count..].iter().map(|line| shown(line)).collect()
    }

    fn lines(&self, path: &Path) -> Arc<[String]> {
        let read = || {
            // The path is the input's word, and may name a pipe or a device.
            let is_source = path.metadata().is_ok_and(|file| file.is_file() && file.len() <= MOST_BYTES);
            let text = is_source.then(|| aliasproof_load::read_text(path).ok()).flatten();
            text.unwrap_or_default().lines().map(str::to_owned).collect()
        };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(path.to_owned()).or_insert_with(read).clone()
    }
}

fn shown(line: &str) -> String {
    match line.trim_end().char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{} ...", visible(&line[..end])),
        None => visible(line.trim_end()).into_owned(),
    }
}

fn is_comment_or_label(line: &str) -> bool {
    let word = line.split_whitespace().next().unwrap_or_default();
    let is_label = word.ends_with(':') && word == line.trim();
    is_label || matches!(word, "#" | "*" | "*/" | ";") || word.starts_with("//") || word.starts_with("/*")
}

/// `path`, from the working directory if it lies below that.
pub fn short_path(path: &Path) -> &Path {
    static HERE: std::sync::LazyLock<Option<PathBuf>> = std::sync::LazyLock::new(|| std::env::current_dir().ok());
    let below = HERE.as_ref().and_then(|here| path.strip_prefix(here).ok());
    below.or_else(|| path.strip_prefix(".").ok()).unwrap_or(path)
}
