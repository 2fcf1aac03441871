//! Files that hold a deployment's data or its pepper. `-` stands for standard input or output.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use super::signals::stop_signal;

/// A file that only its owner can read. It appears whole or not at all, and never replaces another.
pub struct PrivateFile(Option<(NamedTempFile, PathBuf)>);

impl PrivateFile {
    pub fn create(path: &Path) -> Result<Self> {
        if is_standard(path) {
            ensure!(
                !io::stdout().is_terminal(),
                "standard output is a terminal. Name a file, or pipe it to a program"
            );
            return Ok(Self(None));
        }
        ensure!(
            path.symlink_metadata().is_err(),
            "{} exists already. Name a new file",
            path.display()
        );
        let folder =
            path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // If the process is killed, what it leaves is in plain sight.
        let draft = tempfile::Builder::new().prefix("keyward-unfinished-").tempfile_in(folder);
        let draft = draft.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self(Some((draft, path.to_owned()))))
    }

    pub fn writer(&self) -> BufWriter<Box<dyn Write + '_>> {
        BufWriter::new(match &self.0 {
            Some((draft, _)) => Box::new(draft.as_file()),
            None => Box::new(io::stdout()),
        })
    }

    /// Ends when the process is asked to stop, so that dropping this can remove the draft.
    pub fn interruption(&self) -> io::Result<impl Future<Output = ()> + use<>> {
        // A write to a pipe can block, so there the signals keep their usual effect.
        let signal = self.0.as_ref().map(|_| stop_signal()).transpose()?;
        Ok(async move {
            match signal {
                Some(signal) => signal.await,
                None => std::future::pending().await,
            }
        })
    }

    /// Gives whether it is a file, which leaves standard output free for a report.
    pub fn finish(self) -> Result<bool> {
        let Some((draft, path)) = self.0 else { return Ok(false) };
        let kept = draft.as_file().sync_all().and_then(|()| Ok(draft.persist_noclobber(&path)?));
        kept.map(|_| true).with_context(|| format!("cannot write {}", path.display()))
    }
}

pub fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {}", path.display()))?))
}

fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}
