//! `keyward pepper`

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use encoding_rs_io::DecodeReaderBytes;
use keyward_core::secrets::pepper::Ring;
use keyward_manage::secrets::pepper::{self, SETTLING_TIME, Status};
use keyward_store::secrets::vault::{PepperSecret, Vault};
use secrecy::ExposeSecret;
use serde_json::json;

use super::output::{or_dash, table};
use super::private_file::{self, PrivateFile};
use super::question;
use super::target::{Place, Target};

#[derive(Debug, clap::Args)]
pub struct Pepper {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Add a pepper. Every key keeps working, and moves to it when next used
    Rotate {
        /// Rotate although a pepper is missing, which can then never be put back
        #[arg(long)]
        force: bool,
    },
    /// List the peppers and count the keys and webhook endpoints under each. Reads the whole Keys table, and fails if a pepper is missing
    Status,
    /// Remove an old pepper for good. Refused while any key or endpoint needs it
    Retire {
        /// The pepper's number, as `status` gives it
        number: u32,
    },
    /// Write the whole ring to a file, to keep for a restore. Guard it as you would an admin key
    Export {
        /// A new file, or - for standard output
        #[arg(default_value = "-")]
        file: PathBuf,
    },
    /// Take an exported ring: in place of this one if no key is stored, or else to add back the peppers that it lacks
    Import {
        /// A file from `export`, or - for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
    },
    /// Make the tables take the pepper in use, when the one that they were written with is lost. Their keys stop working
    Adopt {
        /// Go on without asking
        #[arg(long)]
        yes: bool,
    },
}

impl Pepper {
    pub async fn run(self) -> Result<()> {
        let connection = self.target.connect().await?;
        let (work, output) = (connection.operator.work(), self.target.output());
        let vault = match &connection.place {
            Place::Folder { pepper, .. } => Vault::File(pepper.clone()),
            Place::Stack { aws, outputs, .. } => {
                let arn = outputs.get("PepperSecretArn").context("the stack names no pepper")?;
                Vault::Secret(PepperSecret::new(aws, arn.clone()))
            }
        };
        match self.action {
            Action::Rotate { force } => {
                // The new pepper could take a missing one's number. A damaged item, though, must not hold up a rotation.
                if !force
                    && let Ok(status) = pepper::status(&work, &vault).await
                    && status.peppers.iter().any(|it| it.number > status.newest)
                    && let Some(why) = status.fault()
                {
                    bail!(
                        "nothing was changed: {why}. If that pepper is lost for good, add --force"
                    );
                }
                let newest = pepper::rotate(&work, &vault).await?;
                output.print(&json!({ "newest": newest }), |_| {
                    format!(
                        "Added pepper {newest}. Keys move to it as they are used; \
                         in {} minutes an older pepper that no key needs can be retired.",
                        SETTLING_TIME.as_secs() / 60
                    )
                })
            }
            Action::Status => {
                let status = pepper::status(&work, &vault).await?;
                output.print(&status, describe)?;
                status.fault().map_or(Ok(()), |why| Err(anyhow!(why)))
            }
            Action::Adopt { yes } => {
                let warning =
                    "No key or webhook secret that was made under another pepper will work.";
                ensure!(yes || question::can_ask(), "{warning} To go on, add --yes");
                if !yes {
                    question::confirm(&format!("{warning} Go on?"))?;
                }
                pepper::adopt(&work, &vault).await?;
                output.print(&json!({ "adopted": true }), |_| {
                    "The tables now belong to this pepper. `keyward pepper status` names keys that need another.".to_owned()
                })
            }
            Action::Export { file: path } => {
                let file = PrivateFile::create(&path)?;
                let (ring, mut out) = (pepper::export(&work, &vault).await?, file.writer());
                writeln!(out, "{}", ring.to_json().expose_secret()).and_then(|()| out.flush())?;
                drop(out);
                if !file.finish()? {
                    return Ok(());
                }
                output.print(&json!({ "peppers": ring.numbers().collect::<Vec<_>>() }), |_| {
                    format!("Wrote the ring to {}. Keep it apart from your backups, and export it again after each rotation.", path.display())
                })
            }
            Action::Import { file } => {
                output.print(&pepper::import(&work, &vault, &read_ring(&file)?).await?, |it| {
                    let added = it.added.iter().map(u32::to_string).collect::<Vec<_>>().join(", ");
                    match (it.replaced, added.is_empty()) {
                        (true, _) => {
                            "Replaced the ring. Every function uses it within a minute.".to_owned()
                        }
                        (_, true) => "The ring has all of these peppers already.".to_owned(),
                        (_, false) => {
                            format!("Added pepper {added}. Every function has it within a minute.")
                        }
                    }
                })
            }
            Action::Retire { number } => {
                pepper::retire(&work, &vault, number).await?;
                output.print(&json!({ "retired": number }), |_| format!("Retired pepper {number}."))
            }
        }
    }
}

/// A shell on Windows saves standard output as UTF-16.
fn read_ring(path: &Path) -> Result<Ring> {
    const MOST_BYTES: u64 = 1 << 20;
    let mut text = String::new();
    let mut decoded = DecodeReaderBytes::new(private_file::open(path)?.take(MOST_BYTES));
    let read = decoded.read_to_string(&mut text).map_err(anyhow::Error::from);
    let ring = read.and_then(|_| Ok(Ring::from_json(text.trim_start_matches('\u{feff}'))?));
    ring.with_context(|| {
        format!("nothing was changed: {} is not from `keyward pepper export`", path.display())
    })
}

fn describe(status: &Status) -> String {
    let rows = status.peppers.iter().map(|pepper| {
        let created = or_dash(pepper.created_at);
        let [keys, endpoints] = [pepper.keys, pepper.endpoints].map(|count| count.to_string());
        [pepper.number.to_string(), pepper.state.to_owned(), created, keys, endpoints]
    });
    let mut text = table(["PEPPER", "STATE", "CREATED", "KEYS", "ENDPOINTS"], rows);
    if let Some(version) = &status.pending_version {
        text += &format!(
            "\n\nA scheduled rotation has not ended (version {version:?}). \
             If it stays so, `keyward pepper rotate` replaces it."
        );
    }
    text
}
