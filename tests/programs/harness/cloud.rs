//! A deployment made of real processes: each function is the binary and the environment that the template gives it.

use std::collections::BTreeMap;

use keyward_cli::local::Engine;
use keyward_store::aws::Aws;
use keyward_store::db::Schema;
use keyward_store::{Store, Table, TableNames};
use serde_json::{Value, json};

use super::runtime::{Exit, Lambda};
use super::template::{deployed_routes, resource, template, variables};
use super::{Proxy, moto};

pub struct Cloud {
    /// The config secret starts with this key in `ADMIN_API_KEYS`.
    pub admin: &'static str,
    pub pepper_arn: String,
    pub config_arn: String,
    pub sso_arn: String,
    /// What the pepper secret was generated with.
    pub seed: String,
    pub engine: Engine,
    pub store: Store,
    proxy: Proxy,
}

impl Cloud {
    pub async fn start() -> Self {
        let engine = Engine::memory().await.unwrap();
        let store = Store::new(&Aws::local(engine.endpoint()), TableNames::prefixed("keyward"));
        Schema::new(&Aws::local(engine.endpoint()), &TableNames::prefixed("keyward"))
            .create_tables()
            .await
            .unwrap();
        let (pepper, seed) = generate_pepper().await;
        let admin = "static-admin-key-of-the-cloud";
        let config_arn = moto::create_secret(&json!({ "ADMIN_API_KEYS": admin }).to_string()).await;
        Self {
            admin,
            pepper_arn: moto::create_secret(&pepper).await,
            config_arn,
            sso_arn: moto::create_secret_for("SsoSecret", "{}").await,
            seed,
            proxy: Proxy::start(engine.endpoint()).await,
            engine,
            store,
        }
    }

    /// A new copy of the function of a route, such as `GET /v1/health`.
    pub async fn route(&self, route_key: &str) -> Lambda {
        self.route_with(route_key, &[]).await.expect("the function did not start")
    }

    pub async fn route_with(
        &self,
        route_key: &str,
        overrides: &[(&str, &str)],
    ) -> Result<Lambda, Exit> {
        let route = deployed_routes()
            .into_iter()
            .find(|route| route.route_keys().iter().any(|key| key == route_key));
        let name = route.unwrap_or_else(|| panic!("there is no route {route_key}")).name();
        self.function(&format!("{name}Function"), overrides).await
    }

    /// A new copy of any function of the template, with some of its variables replaced.
    pub async fn function(&self, id: &str, overrides: &[(&str, &str)]) -> Result<Lambda, Exit> {
        let function = resource(id);
        let mut variables: BTreeMap<_, _> =
            variables(function).map(|(name, value)| (name.clone(), self.resolve(value))).collect();
        variables
            .insert("AWS_ACCESS_KEY_ID".to_owned(), id.trim_end_matches("Function").to_owned());
        let endpoints = self.endpoints();
        variables.extend(
            endpoints
                .iter()
                .chain(overrides)
                .map(|&(name, value)| (name.to_owned(), value.to_owned())),
        );
        Lambda::start(
            function["Metadata"]["BuildProperties"]["Binary"].as_str().unwrap(),
            &variables,
        )
        .await
    }

    /// For a test that makes too many calls to keep.
    pub fn forget_calls(&self) {
        self.proxy.take_calls();
    }

    pub fn endpoints(&self) -> [(&str, &str); 2] {
        [
            ("AWS_ENDPOINT_URL_DYNAMODB", self.proxy.endpoint()),
            ("AWS_ENDPOINT_URL_SECRETS_MANAGER", moto::endpoint()),
        ]
    }

    /// The text of an `Fn::Sub`, filled in.
    pub fn substitute(&self, text: &str) -> String {
        let fill = |piece: &str| {
            piece
                .split_once('}')
                .map_or(piece.to_owned(), |(id, rest)| self.resolve(&json!({ "Ref": id })) + rest)
        };
        text.split("${").map(fill).collect()
    }

    /// A variable's value in a stack deployed with default parameters. What only AWS could supply gets a placeholder.
    fn resolve(&self, value: &Value) -> String {
        // The tables all exist here, so a variable that names one conditionally gets it.
        let value = Some(&value["Fn::If"][1])
            .filter(|chosen| chosen["Ref"] == "ReferenceTable")
            .unwrap_or(value);
        let Some(id) = value["Ref"].as_str() else {
            return value.as_str().unwrap_or("placeholder").to_owned();
        };
        let table = Table::ALL.iter().find(|table| id.strip_suffix("Table") == Some(table.name()));
        match (id, table, &template()["Parameters"][id]["Default"]) {
            ("PepperSecret", ..) => self.pepper_arn.clone(),
            ("ConfigSecret", ..) => self.config_arn.clone(),
            ("SsoSecret", ..) => self.sso_arn.clone(),
            (_, Some(table), _) => self.store.table_name(*table).to_owned(),
            (.., Value::String(default)) => default.clone(),
            (.., Value::Number(default)) => default.to_string(),
            _ => "placeholder".to_owned(),
        }
    }
}

/// Follows the template's `GenerateSecretString`, as CloudFormation would. Gives the secret, and its random part.
async fn generate_pepper() -> (String, String) {
    let recipe = &resource("PepperSecret")["Properties"]["GenerateSecretString"];
    let text = |name: &str| recipe[name].as_str().unwrap();
    let request = (moto::client().get_random_password())
        .set_password_length(recipe["PasswordLength"].as_i64())
        .set_exclude_punctuation(recipe["ExcludePunctuation"].as_bool());
    let seed = request.send().await.unwrap().random_password.unwrap();
    let mut secret: Value = serde_json::from_str(text("SecretStringTemplate")).unwrap();
    secret[text("GenerateStringKey")] = json!(seed);
    (secret.to_string(), seed)
}
