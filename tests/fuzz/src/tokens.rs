//! The target for tokens and origins.

use std::sync::LazyLock;

use keyward_core::credentials::access_token::AccessToken;
use keyward_core::credentials::origins::{AllowedOrigins, MAX_ORIGINS, WebOrigin};
use keyward_core::random::Random;
use keyward_core::secrets::pepper::{Ring, Unsealed};
use keyward_core::secrets::secret::ApiKey;

static RING: LazyLock<Ring> = LazyLock::new(|| Ring::generate(&Random::seeded(1)));

/// One input, tried as a token, as what is inside a token's seal, and as a line of allowed origins with a line for a
/// request's origin.
pub fn tokens(input: &[u8]) {
    let text = &*String::from_utf8_lossy(input);
    // No seed was sealed under this ring.
    assert!(is_foreign(text));
    if let Some(token) = AccessToken::from_claims(input) {
        reopens(&token, input.iter().map(|byte| usize::from(*byte)).sum());
    }
    let (list, origin) = text.split_once('\n').unwrap_or((text, text));
    origins(list, origin);
}

fn is_foreign(text: &str) -> bool {
    ApiKey::presented(text)
        .is_none_or(|it| matches!(AccessToken::open(&it, &RING), Unsealed::Foreign))
}

/// A sealed token gives back all that it holds, and nothing once it is changed at `place`.
fn reopens(token: &AccessToken, place: usize) {
    let sealed = match token.seal(&RING, &Random::seeded(2)) {
        Ok(sealed) => sealed,
        Err(error) => return assert!(error.message.contains("512 is the most"), "{error:?}"),
    };
    let parts = |it: &AccessToken| {
        (it.id(), it.key.clone(), it.check(&RING), it.spellings.clone(), it.terms.clone())
    };
    let opened = AccessToken::open(&sealed, &RING);
    assert!(matches!(opened, Unsealed::Opened(it) if parts(&it) == parts(token)), "{token:?}");

    let (before, after) = sealed.expose().split_at(place % sealed.expose().len());
    let other = if after.starts_with('A') { 'B' } else { 'A' };
    assert!(is_foreign(before) && is_foreign(&format!("{before}{other}{}", &after[1..])));
}

/// What parses is read back the same, and a list allows an origin only if one entry has its scheme, port and host.
fn origins(list: &str, origin: &str) {
    let (of_url, origin) = (WebOrigin::of_url(origin), origin.parse::<WebOrigin>().ok());
    assert!(origin.is_none() || origin == of_url);
    if let Some(origin) = &of_url {
        assert_eq!(origin.as_str().parse().as_ref(), Ok(origin));
    }
    let Ok(list) = list.parse::<AllowedOrigins>() else { return };
    let entries: Vec<_> = list.iter().map(str::to_owned).collect();
    assert!((1..=MAX_ORIGINS).contains(&entries.len()) && !list.allows(None));
    assert_eq!(AllowedOrigins::try_from(entries).as_ref(), Ok(&list));
    for entry in list.iter() {
        assert!(list.allows(entry.replace('*', "a").parse().ok().as_ref()), "{entry}");
    }
    if let Some(origin) = of_url {
        let is_listed = list.iter().any(|entry| covers(entry, origin.as_str()));
        assert_eq!(list.allows(Some(&origin)), is_listed, "{list:?} {origin:?}");
    }
}

/// Compares label by label, from the right. The last label includes the port.
fn covers(entry: &str, origin: &str) -> bool {
    let [(scheme, wanted), (its_scheme, host)] =
        [entry, origin].map(|it| it.split_once("://").unwrap());
    let mut labels = host.rsplit('.');
    let fits = |wanted: &str| labels.next().is_some_and(|label| wanted == "*" || wanted == label);
    scheme == its_scheme
        && wanted.rsplit('.').all(fits)
        && (wanted.starts_with('*') || labels.next().is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A change of layout would otherwise leave the fuzzer with no token to start from.
    #[test]
    fn the_seeds_of_claims_are_tokens() {
        for name in ["bare", "full", "long"] {
            let seed = std::fs::read(format!("seeds/tokens/claims-{name}")).unwrap();
            assert!(AccessToken::from_claims(&seed).is_some(), "{name}");
        }
    }
}
