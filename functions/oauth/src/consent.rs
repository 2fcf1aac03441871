//! An authorization request at the consent page, and who is there to decide it.

use keyward_api::prelude::*;
use keyward_auth::{Attempt, Demand, Presented};
use keyward_core::credentials::connection::{Challenge, OAuthSetting};
use keyward_core::credentials::kind::Kind;
use keyward_core::credentials::scope::Scopes;
use keyward_core::text::digest;
use keyward_manage::Work;

use crate::browser::Browser;
use crate::page::{self, Customer, Question};
use crate::server;

pub struct Consent {
    pub challenge: Challenge,
    /// The challenge, as it travels.
    pub text: String,
    pub setting: OAuthSetting,
}

impl Consent {
    /// Fails unless the challenge is genuine and still stands, and this browser began it.
    pub async fn resume(call: &Call<Anyone>, text: String, setting: OAuthSetting) -> Result<Self> {
        let keyring = call.work.keyring().await?;
        let challenge = Challenge::open(&text, &keyring.ring, call.work.now)?;
        if !Browser::began(&call.request, &challenge, &keyring.ring) {
            let message = "This request was begun in another browser, or this browser does not keep cookies. \
                If somebody sent you this link, close the page. Otherwise, connect again from the application.";
            return Err(Error::new(Code::ValidationFailed, message));
        }
        if !setting.resources.contains(&challenge.request.resource) {
            return Err(Error::invalid("resource", "is no longer offered"));
        }
        Ok(Self { challenge, text, setting })
    }

    /// The scopes that were asked for, that the setting offers, and that `keep` accepts.
    pub fn scopes(&self, keep: impl Fn(&str) -> bool) -> Result<Scopes> {
        let is_asked =
            |scope: &str| self.challenge.scopes.as_ref().is_none_or(|it| it.contains(scope));
        let scopes = self.setting.scopes.filtered(|scope| is_asked(scope) && keep(scope));
        if scopes.is_empty() && !self.setting.scopes.is_empty() {
            let message = "You have none of the permissions that this application asks for, so it could do nothing.";
            return Err(Error::new(Code::InsufficientScope, message));
        }
        Ok(scopes)
    }

    /// The customer for whom the operator made the consent link whose token is `link`.
    pub async fn linked_customer(&self, call: &Call<Anyone>, link: &str) -> Result<Caller> {
        let used_up = || {
            Error::new(
                Code::ValidationFailed,
                "This link has been used, has expired, or is for another request. Connect again from the application.",
            )
        };
        let demand =
            Demand::default().only_roles(&[Role::ConsentLink]).unbilled().served_by_keyward();
        let caller = admit(call, attempt(call).presenting(Presented::key(link)), &demand).await;
        let caller =
            caller.map_err(|error| if error.code.status() == 401 { used_up() } else { error })?;
        let is_for_this = matches!(&caller.key().kind, Kind::ConsentLink { challenge, .. } if *challenge == digest(&self.text));
        if is_for_this { Ok(caller) } else { Err(used_up()) }
    }

    /// The customer whose API key was pasted into the page.
    pub async fn key_holder(&self, call: &Call<Anyone>, key: Presented) -> Result<Caller> {
        let mut attempt = attempt(call);
        attempt.credential = key;
        admit(call, attempt, &Demand::default().making_a_token().unbilled().served_by_keyward())
            .await
    }

    /// `problem` is what was wrong with the last key.
    pub async fn ask_for_a_key(&self, work: &Work, problem: Option<&Error>) -> Result<WebPage> {
        self.ask(work, self.scopes(|_| true)?, Customer::Unknown { problem }).await
    }

    pub async fn ask(
        &self,
        work: &Work,
        scopes: Scopes,
        customer: Customer<'_>,
    ) -> Result<WebPage> {
        let brand = work.store().preferences().await?.brand;
        Ok(page::question(&Question {
            brand,
            challenge: &self.challenge,
            text: &self.text,
            scopes,
            customer,
        }))
    }

    /// Sends the browser back to the application, with a `code` or an `error`.
    pub fn answer(&self, name: &str, value: &str) -> WebPage {
        let Challenge { request, state, issuer, .. } = &self.challenge;
        let pairs = [(name, Some(value)), ("state", state.as_deref()), ("iss", Some(issuer))];
        page::redirect(server::with_query(request.redirect_uri.as_str(), pairs))
    }
}

fn attempt(call: &Call<Anyone>) -> Attempt {
    let mut attempt = Attempt::new(call.work.origin.address, Presented::Nothing);
    attempt.origin = call.work.origin.clone();
    attempt
}

async fn admit(call: &Call<Anyone>, attempt: Attempt, demand: &Demand) -> Result<Caller> {
    let admission = call.gate.admit(&attempt, demand).await.map_err(|refusal| refusal.error)?;
    admission.caller.ok_or_else(|| Error::internal("the gate admitted nobody"))
}
