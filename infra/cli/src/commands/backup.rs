//! `keyward backup`

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use indicatif::ProgressBar;

use super::private_file::PrivateFile;
use super::target::Target;

#[derive(Debug, clap::Args)]
pub struct Backup {
    /// A new file, or - for standard output
    file: PathBuf,
    #[command(flatten)]
    target: Target,
}

impl Backup {
    pub async fn run(self) -> Result<()> {
        let connection = self.target.connect().await?;
        let file = PrivateFile::create(&self.file)?;
        let (work, progress) = (connection.operator.work(), ProgressBar::new_spinner());
        let report = |count| progress.set_message(format!("{count} items copied"));
        let written = tokio::select! {
            () = file.interruption()? => Err(anyhow!("it was interrupted")),
            written = keyward_backup::backup(&work, file.writer(), report) => written,
        };
        progress.finish_and_clear();
        let written = written.context("no backup was made")?;
        if !file.finish()? {
            return Ok(());
        }
        self.target.output().print(&written, |written| {
            format!(
                "Wrote {} items to {}. A restore also needs the pepper: keep the output of `keyward pepper export` in another place.",
                written.items,
                self.file.display()
            )
        })
    }
}
