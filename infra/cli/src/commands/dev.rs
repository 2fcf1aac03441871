//! `keyward dev`: every function in one process.

use std::io::{self, ErrorKind, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use keyward_auth::{Resolver, Services};
use keyward_core::random::Random;
use keyward_core::secrets::configured::Configured;
use keyward_core::settings::{SETTINGS, SSO, Settings};
use keyward_manage::secrets::pepper;
use keyward_store::Table;
use keyward_store::secrets::{Secrets, SsoSource};
use tokio::net::TcpListener;

use super::signals::stop_signal;
use crate::local::{DataFolder, demo, server, tables, welcome};

#[derive(Debug, clap::Args)]
pub struct Dev {
    /// The port on 127.0.0.1; 0 picks a free one
    #[arg(long, default_value_t = 8080)]
    port: u16,
    /// The folder that holds the tables and the pepper; made if it is missing
    #[arg(long, default_value = ".keyward", value_name = "FOLDER")]
    data_dir: PathBuf,
    /// Fill an empty folder with made-up plans and customers, and seven weeks of their use
    #[arg(long)]
    demo: bool,
}

impl Dev {
    pub async fn run(self) -> Result<()> {
        let listener = listen(self.port).await?;
        let address = listener.local_addr()?;
        let url = format!("http://{address}");

        let random = Random::system();
        let mut folder = DataFolder::claim(&self.data_dir, &random)?;
        let lookup = |name: &str| {
            from_environment(name).or_else(|| dev_default(name, folder.audience(), address.port()))
        };
        let settings = Arc::new(Settings::from_lookup(lookup)?);
        let configured = Configured::from_lookup(lookup)?;
        let sso = lookup(SSO);
        sso.as_deref().map(keyward_sso::Config::parse).transpose()?;
        let given = SETTINGS
            .iter()
            .filter_map(|setting| Some((setting.variable.to_owned(), lookup(setting.variable)?)));
        folder.record_settings(given.collect())?;
        keyward_api::logging::init(&settings.log);

        let (engine, store) = tables::open(&folder.database()).await?;
        engine.watch(store.table_name(Table::Counters))?;
        folder.migrate(&store).await?;
        folder.record_endpoint(engine.endpoint())?;

        let clock = folder.clock();
        let secrets = Secrets::from_file(folder.pepper(), configured, clock.clone())
            .with_sso(sso.map(|text| SsoSource::Given(text.into())));
        let services =
            Services { store, secrets, settings, clock, random, resolver: Resolver::system() };
        pepper::mark_tables(&services).await?;
        if let Err(error) = services.store.check_ring(&*services.secrets.current().await?).await {
            tracing::error!(cause = error.cause, "every request will get a 503");
        }
        if self.demo {
            demo::once(&services, &mut folder, &url).await?;
        }
        welcome::once(&services, &mut folder, &url).await?;
        // A new folder has only now got a key.
        pepper::mark_tables(&services).await?;

        let stopped = stop_signal().context("cannot listen for signals")?;
        let ready = format!(
            "Keyward is listening on {url} (console: {url}/console, docs: {url}/v1/docs, data: {})",
            super::output::safe(&self.data_dir.to_string_lossy())
        );
        writeln!(io::stdout(), "{ready}").context("cannot write to standard output")?;
        // Whatever was acknowledged is already on disk, so there is nothing to wait for.
        tokio::select! {
            served = server::serve(listener, services, folder) => served.context("the server failed"),
            never = engine.expire() => match never {},
            () = stopped => Ok(()),
        }
    }
}

async fn listen(port: u16) -> Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => {
            anyhow!("port {port} is already in use. Stop what is using it, or choose another with --port (0 picks a free one)")
        }
        _ => anyhow!("cannot listen on port {port}: {error}. Choose another with --port"),
    })
}

/// A value that is not UTF-8 is passed on mangled, to be refused by name rather than taken for unset.
pub(super) fn from_environment(name: &str) -> Option<String> {
    std::env::var_os(name)
        .map(|value| value.to_string_lossy().into_owned())
        .filter(|value| !value.trim().is_empty())
}

/// The defaults that differ from a deployed stack's.
fn dev_default(name: &str, audience: &str, port: u16) -> Option<String> {
    Some(match name {
        "KEYWARD_AUDIENCE" => audience.to_owned(),
        "KEYWARD_PASSKEY_RP_ID" => "localhost".to_owned(),
        "KEYWARD_PASSKEY_ORIGINS" => server::origin("localhost", port),
        "KEYWARD_WEBHOOK_ALLOW_CIDRS" => "127.0.0.0/8,::1".to_owned(),
        "KEYWARD_REFERENCE_APIS" => "true".to_owned(),
        _ => return None,
    })
}
