//! Trading a code or a refresh token for an access token and the next refresh token.

use keyward_core::credentials::access_token::{AccessToken, LONGEST_LIFE, TokenTerms};
use keyward_core::credentials::connection::{
    Authorization, GRACE, IDLE_LIFE, OAuthSetting, Renewal, Turn,
};
use keyward_core::credentials::key::Key;
use keyward_core::credentials::kind::Kind;
use keyward_core::credentials::scope::Scopes;
use keyward_core::error::{Code, Error, Result};
use keyward_core::secrets::secret::ApiKey;
use keyward_core::time::Timestamp;

use crate::Work;

/// How often a connection can be refreshed within [`GRACE`]. Each is a write to the item that a revocation needs.
const MOST_IN_GRACE: usize = 30;

/// What a client sends beside its code or its refresh token. Each must fit the connection, if it is given.
pub struct Asked<'a> {
    pub client_id: Option<&'a str>,
    pub redirect_uri: Option<&'a str>,
    pub resource: Option<&'a str>,
    /// A code is worth nothing without it.
    pub verifier: Option<&'a str>,
    pub scopes: Option<&'a Scopes>,
}

pub struct Renewed {
    pub access_token: ApiKey,
    pub expires_at: Timestamp,
    pub refresh_token: String,
    /// The most that the access token has.
    pub scopes: Scopes,
    /// Whether `refresh_token` has been given out before.
    pub is_a_repeat: bool,
}

/// Why a genuine code or refresh token gets no token.
pub enum Refused {
    Grant(&'static str),
    Resource,
    Scope,
}

const ENDED: Refused = Refused::Grant("This connection has ended. Connect the application again.");

/// It commits by itself, since a reuse is refused and must still end the connection.
pub async fn renew(
    work: &Work,
    renewal: &Renewal,
    asked: &Asked<'_>,
    setting: &OAuthSetting,
) -> Result<Result<Renewed, Refused>> {
    let mut attempts = work.attempts();
    loop {
        let mut work = attempts.next().await?;
        let outcome = stage(&mut work, renewal, asked, setting).await?;
        if work.commit().await? {
            return Ok(outcome);
        }
    }
}

async fn stage(
    work: &mut Work,
    renewal: &Renewal,
    asked: &Asked<'_>,
    setting: &OAuthSetting,
) -> Result<Result<Renewed, Refused>> {
    let (keyring, now) = (work.keyring().await?, work.now);
    let Some(mut item) = work.store().any_key(&renewal.connection_id(&keyring.ring)).await? else {
        return Ok(Err(ENDED));
    };
    let Some(mut connection) = item.kind.connection().cloned() else { return Ok(Err(ENDED)) };
    if let Some(refused) = mismatch(&connection.request, renewal, asked) {
        return Ok(Err(refused));
    }
    let turn = connection.turn_of(renewal, now);
    if !item.is_live(now) {
        let is_late = renewal.is_a_code() && turn == Turn::Fresh && item.revoked_at.is_none();
        return Ok(Err(if is_late {
            Refused::Grant("This code is more than 60 seconds old. Connect the application again.")
        } else {
            ENDED
        }));
    }
    if turn == Turn::Reuse {
        super::end_for_its_holder(work, &item)?;
        return Ok(Err(Refused::Grant(
            "This code or refresh token was used before, so its connection has been ended. Connect the application again.",
        )));
    }
    let Some(held) = scopes_held(work, &item).await? else {
        return Ok(Err(Refused::Grant(
            "The key that this connection was made with has ended or expired. Connect the application again.",
        )));
    };
    // A list does not look at the key's other copies, so it would go on showing the connection.
    if super::access_tokens::is_any_ended(work, &connection.spellings).await? {
        super::end_for_its_holder(work, &item)?;
        return Ok(Err(ENDED));
    }
    let resource = &connection.request.resource;
    if !setting.resources.contains(resource) {
        return Ok(Err(Refused::Grant("This connection's resource is no longer offered.")));
    }
    if asked.resource.is_some_and(|it| it.parse().ok().as_ref() != Some(resource)) {
        return Ok(Err(Refused::Resource));
    }
    let agreed = &item.policy.scopes;
    if asked.scopes.is_some_and(|asked| asked.iter().any(|it| !agreed.contains(it))) {
        return Ok(Err(Refused::Scope));
    }
    let scopes = asked.scopes.unwrap_or(agreed).filtered(|it| setting.scopes.contains(it));
    let terms = TokenTerms {
        // The connection's own scopes bind the token anyway, and may be too many to fit in it.
        scopes: (scopes != *agreed).then(|| scopes.clone()),
        resource: Some(resource.digest()),
        ..TokenTerms::until(now + LONGEST_LIFE)
    };
    let (ring, random, expires_at) = (&keyring.ring, &work.services.random, terms.expires_at);
    let Ok(access_token) =
        AccessToken::new(&item, &renewal.secret(), terms, ring, random).seal(ring, random)
    else {
        return Ok(Err(Refused::Scope));
    };
    if turn == Turn::Fresh {
        connection.advance(now);
        if connection.used_at.len() > MOST_IN_GRACE {
            let message =
                "This connection is being refreshed too often. Use the access token that you have."
                    .to_owned();
            return Err(Error::limited(
                Code::RateLimitExceeded,
                message,
                MOST_IN_GRACE as u64,
                GRACE.as_secs(),
                GRACE.as_secs(),
            ));
        }
        (item.kind, item.policy.expires_at) =
            (Kind::Connection(Box::new(connection)), Some(now + IDLE_LIFE));
        work.transaction.replace_key(&mut item)?;
    }
    let (refresh_token, scopes) =
        (renewal.successor().text(ring), scopes.filtered(|it| held.contains(it)));
    Ok(Ok(Renewed {
        access_token,
        expires_at,
        refresh_token,
        scopes,
        is_a_repeat: turn == Turn::Repeat,
    }))
}

/// What shows that the sender is not the client that began. It changes nothing, or a stolen code could end the connection.
fn mismatch(request: &Authorization, renewal: &Renewal, asked: &Asked<'_>) -> Option<Refused> {
    Some(Refused::Grant(match asked {
        Asked { client_id: Some(id), .. } if !request.is_from(id) => {
            "This code or refresh token was issued to another client_id."
        }
        _ if !renewal.is_a_code() => return None,
        Asked { verifier, .. } if !verifier.is_some_and(|it| request.is_proved_by(it)) => {
            "The code_verifier is missing, or does not fit the code_challenge."
        }
        Asked { redirect_uri: Some(uri), .. } if *uri != request.redirect_uri.as_str() => {
            "The redirect_uri is not the one that the code was sent to."
        }
        _ => return None,
    }))
}

/// The scopes that the connection's key or plan leaves it today. `None` if its key or its account has ended.
async fn scopes_held(work: &Work, item: &Key) -> Result<Option<Scopes>> {
    let acting = match item.kind.acting_key() {
        Some(id) => work
            .store()
            .any_key(id)
            .await?
            .filter(|key| key.is_live(work.now) && item.is_backed_by(key, work.now)),
        None => Some(item.clone()),
    };
    let Some(acting) = acting else { return Ok(None) };
    let tenant = work.store().tenant(&acting.tenant_id, work.now).await?;
    Ok(tenant.filter(|it| !it.is_erased()).map(|it| acting.under(&it).policy.scopes.clone()))
}
