//! The deployment that a command works on: a data folder or a stack.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use aws_config::timeout::TimeoutConfig;
use aws_config::{Region, SdkConfig};
use aws_sdk_cloudformation::types::Stack;
use keyward_auth::{Resolver, Services};
use keyward_core::random::Random;
use keyward_core::secrets::configured::Configured;
use keyward_core::settings::{SETTINGS, Settings};
use keyward_core::time::Clock;
use keyward_manage::Operator;
use keyward_store::aws::{self, Aws};
use keyward_store::secrets::Secrets;
use keyward_store::{Store, Table, TableNames};

use super::dev::from_environment;
use super::output::{self, Output};
use super::person;
use crate::local::{DATABASE, FolderAccess};

/// The flags are global, so a group of commands flattens this once and they may stand anywhere after its name.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Target and output")]
pub struct Target {
    /// The data folder of `keyward dev`, running or not [default: .keyward]
    // Under the field name that `dev` uses, clap would fill in that flag's default.
    #[arg(long = "data-dir", global = true, value_name = "FOLDER")]
    folder: Option<PathBuf>,
    /// A deployed stack, reached with the usual AWS credentials
    #[arg(long, global = true, value_name = "NAME")]
    stack: Option<String>,
    /// The stack's AWS Region
    #[arg(long, global = true)]
    region: Option<String>,
    /// The AWS profile to reach the stack with
    #[arg(long, global = true)]
    profile: Option<String>,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
}

/// Keep it for as long as the operator is used: it may hold the folder's lock and its engine.
pub struct Connection {
    pub operator: Operator,
    pub place: Place,
    _access: Option<FolderAccess>,
}

#[expect(clippy::large_enum_variant, reason = "a process has one")]
pub enum Place {
    Folder { pepper: PathBuf, database: PathBuf },
    Stack { aws: Aws, outputs: BTreeMap<String, String>, parameters: BTreeMap<String, String> },
}

impl Connection {
    /// Does the schedule worker's job for a data folder, whose server may not be running.
    pub async fn run_schedules(&self) -> Result<()> {
        if let Place::Folder { .. } = self.place {
            keyward_manage::tenants::schedule::worker::run_due(self.operator.services()).await?;
        }
        Ok(())
    }
}

impl Target {
    pub async fn connect(&self) -> Result<Connection> {
        let connection = self.open().await?;
        // So that no command issues a key under a wrong pepper. One that may only read the tables still has its job to do.
        _ = keyward_manage::secrets::pepper::mark_tables(connection.operator.services()).await;
        Ok(connection)
    }

    /// Flags are checked here because clap does not compare global ones that stand on either side of a subcommand.
    async fn open(&self) -> Result<Connection> {
        let Some(stack) = &self.stack else {
            ensure!(
                self.region.is_none() && self.profile.is_none(),
                "--region and --profile need --stack"
            );
            return folder(self.folder.as_deref().unwrap_or(Path::new(".keyward"))).await;
        };
        ensure!(self.folder.is_none(), "give --data-dir or --stack, not both");
        // CloudFormation takes no name to mean every stack.
        ensure!(!stack.trim().is_empty(), "--stack needs a name");
        let connected = async { deployed(stack, self.aws_config().await?).await };
        connected.await.with_context(|| format!("cannot use the stack {stack}"))
    }

    pub fn is_stack(&self) -> bool {
        self.stack.is_some()
    }

    pub fn output(&self) -> Output {
        Output { json: self.json }
    }

    async fn aws_config(&self) -> Result<SdkConfig> {
        let mut loader = aws_config::defaults(aws::behavior_version())
            .http_client(aws::https_client())
            .timeout_config(patience());
        if let Some(region) = &self.region {
            loader = loader.region(Region::new(region.clone()));
        }
        if let Some(profile) = &self.profile {
            loader = loader.profile_name(profile);
        }
        let config = loader.load().await;
        ensure!(
            config.region().is_some(),
            "no AWS Region is set. Give --region, or set AWS_REGION"
        );
        Ok(config)
    }
}

/// Those that every stack has. It may lack the reference APIs.
pub fn tables() -> impl Iterator<Item = Table> {
    Table::ALL.iter().copied().filter(|table| *table != Table::Reference)
}

async fn folder(path: &Path) -> Result<Connection> {
    let access = FolderAccess::open(path).await?;
    let config = Aws::local(&access.endpoint).config_for("DYNAMODB");
    let aws = Aws::from_config(config.into_builder().timeout_config(patience()).build());
    let configured = Configured::from_lookup(from_environment)?;
    let services = Services {
        resolver: Resolver::system(),
        store: Store::new(&aws, TableNames::prefixed("keyward")),
        secrets: Secrets::from_file(&access.pepper, configured, access.clock.clone()),
        settings: Arc::new(Settings::from_lookup(|name| access.settings.get(name).cloned())?),
        clock: access.clock.clone(),
        random: Random::system(),
    };
    let place = Place::Folder { pepper: access.pepper.clone(), database: path.join(DATABASE) };
    let operator = Operator::new(services).run_by(person::local_user());
    Ok(Connection { operator, place, _access: Some(access) })
}

async fn deployed(name: &str, config: SdkConfig) -> Result<Connection> {
    let stack = describe(name, &config).await?;
    let pairs =
        stack.outputs().iter().filter_map(|it| it.output_key.clone().zip(it.output_value.clone()));
    let outputs: BTreeMap<_, _> = pairs.collect();
    let pairs = (stack.parameters().iter())
        .filter_map(|it| it.parameter_key.clone().zip(it.parameter_value.clone()));
    let parameters: BTreeMap<_, _> = pairs.collect();
    if outputs.contains_key("PepperSecretArn") {
        warn_of_another_version(name, outputs.get("Version"));
    }
    let output = |key: &str| {
        outputs.get(key).cloned().with_context(|| {
            format!("it has no output {key}. Is it a Keyward stack of this version, and has its deploy finished?")
        })
    };
    let mut variables = BTreeMap::new();
    for table in tables() {
        variables.insert(table.variable(), output(&format!("{}TableName", table.name()))?);
    }
    let reference = outputs.get("ReferenceTableName").filter(|name| !name.is_empty());
    variables.extend(reference.map(|name| (Table::Reference.variable(), name.clone())));
    let present = tables().chain(reference.map(|_| Table::Reference));
    // An output comes first: it is the value in force where the parameter was left empty.
    for setting in SETTINGS {
        let value = outputs.get(setting.parameter).or(parameters.get(setting.parameter)).cloned();
        variables.extend(value.map(|value| (setting.variable, value)));
    }
    let lookup = |name: &str| variables.get(name).cloned();
    let person = person::aws_caller(&config).await;
    let (aws, clock) = (Aws::from_config(config), Clock::system());
    let (pepper, configured) = (output("PepperSecretArn")?, output("ConfigSecretArn")?);
    let services = Services {
        resolver: Resolver::system(),
        store: Store::new(&aws, TableNames::from_lookup(present, lookup)?),
        secrets: Secrets::from_manager(&aws, pepper, Some(configured), clock.clone()),
        settings: Arc::new(Settings::from_lookup(lookup)?),
        clock,
        random: Random::system(),
    };
    Ok(Connection {
        operator: Operator::new(services).run_by(person),
        place: Place::Stack { aws, outputs, parameters },
        _access: None,
    })
}

fn warn_of_another_version(stack: &str, theirs: Option<&String>) {
    let (ours, theirs) =
        (env!("CARGO_PKG_VERSION"), theirs.map_or("0.2.0 or earlier", String::as_str));
    if ours != theirs {
        output::remark(&format!(
            "Warning: this command is Keyward {ours}, and the stack {stack} is {theirs}. Unless you are upgrading it, use the command of the stack's version."
        ));
    }
}

async fn describe(name: &str, config: &SdkConfig) -> Result<Stack> {
    let client = aws_sdk_cloudformation::Client::new(config);
    let reply =
        Box::pin(client.describe_stacks().stack_name(name).send()).await.map_err(|error| {
            match error.as_service_error() {
                Some(_) => {
                    anyhow!(aws::failure("DescribeStacks", &error).cause.unwrap_or_default())
                }
                // Its sources say what is wrong with the credentials or the network.
                None => anyhow!(error),
            }
        })?;
    reply.stacks.into_iter().flatten().next().context("it does not exist")
}

/// A command has no gateway waiting on it, and may be far from the Region.
fn patience() -> TimeoutConfig {
    TimeoutConfig::builder()
        .connect_timeout(Duration::from_secs(5))
        .operation_attempt_timeout(Duration::from_secs(30))
        .build()
}
