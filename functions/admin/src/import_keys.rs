//! `POST /api/keys/import`

use keyward_api::prelude::*;
use keyward_core::json::Tree;
use keyward_manage::Work;
use keyward_manage::credentials::keys::{self, ForeignKey, Imported};

const MAX_KEYS: usize = 100;

pub fn route() -> Route {
    Route::post("/api/keys/import", "ImportKeys")
        .summary("Import keys that were issued elsewhere; each stands or fails alone")
        .admin(Admins::Backend)
        .uses(permissions::MINT)
        .uses(permissions::REVOKE)
        .secrets(&["/results/*/webhookSecret"])
        .personal()
        .slow()
        .handler(import_keys)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyImport {
    /// Each has `key` (the whole key), or `keyHash` and `hashScheme`. It may have `prefix`, `externalId`, `disabled`, and any field of `POST /api/keys/create`.
    #[schema(value_type = Vec<serde_json::Value>, max_items = 100, example = json!([{ "key": "a-key-from-elsewhere", "name": "Acme" }]))]
    keys: Vec<Tree>,
}

#[derive(Serialize, ToSchema)]
struct ImportResults {
    /// One for each key, in the same order.
    results: Vec<ImportResult>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum ImportResult {
    Stored(Imported),
    Failed(ImportFailure),
}

#[derive(Serialize, ToSchema)]
struct ImportFailure {
    #[schema(pattern = "^failed$")]
    status: &'static str,
    code: &'static str,
    message: String,
}

async fn import_keys(
    call: &mut Call<Caller>,
    Json(import): Json<KeyImport>,
) -> Result<ImportResults> {
    if import.keys.len() > MAX_KEYS {
        return Err(Error::invalid(
            "keys",
            format!("at most {MAX_KEYS} keys can be imported at once"),
        ));
    }
    let mut results = Vec::new();
    for entry in import.keys {
        results.push(match import_one(&call.work, entry).await {
            Ok(imported) => ImportResult::Stored(imported),
            // Not this key's fault, and a repeat of the whole request is harmless.
            Err(error) if error.code.status() == 503 && !results.is_empty() => {
                return Err(error.unconfirmed());
            }
            Err(error) if matches!(error.code.status(), 401 | 500..) => return Err(error),
            Err(error) => ImportResult::Failed(ImportFailure {
                status: "failed",
                code: error.code.as_str(),
                message: error.message,
            }),
        });
    }
    Ok(ImportResults { results })
}

async fn import_one(work: &Work, entry: Tree) -> Result<Imported> {
    let foreign = parse(entry)?;
    let mut attempts = work.attempts();
    loop {
        let mut work = attempts.next().await?;
        let imported = keys::import(&mut work, foreign.clone(), None).await?;
        if work.commit().await? {
            return Ok(imported);
        }
    }
}

fn parse(entry: Tree) -> Result<ForeignKey> {
    let Tree::Object(mut fields) = entry else {
        return Err(Error::invalid("keys", "each entry must be an object"));
    };
    let foreign = ForeignKey::take_from(&mut fields)?;
    let Json(settings) = Json::<_>::from_bytes(Tree::Object(fields).to_string().as_bytes())?;
    Ok(ForeignKey { settings, ..foreign })
}
