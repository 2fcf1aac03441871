//! The target for what OAuth's code flow reads: codes, refresh tokens, challenges and URLs.

use std::net::IpAddr;
use std::sync::LazyLock;

use keyward_core::credentials::connection::{Challenge, RedirectUri, Renewal, Resource};
use keyward_core::random::Random;
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::Timestamp;
use url::Url;

static RING: LazyLock<Ring> = LazyLock::new(|| Ring::generate(&Random::seeded(1)));
const NOW: Timestamp = Timestamp::from_millis(1_800_000_000_000);

/// One input, tried as a signed text, as the message inside one, and as two lines that are each a URL.
pub fn oauth(input: &[u8]) {
    let text = &*String::from_utf8_lossy(input);
    // No seed was signed under this ring.
    assert!(is_foreign(text));
    let place = input.iter().map(|byte| usize::from(*byte)).sum();
    if let Some(renewal) = as_renewal(input) {
        renewal_reopens(&renewal, place);
    }
    if let Some(challenge) = as_challenge(input) {
        challenge_reopens(&challenge, place);
    }
    let (one, other) = text.split_once('\n').unwrap_or((text, text));
    if let (Ok(registered), Ok(asked)) = (one.parse(), other.parse()) {
        redirects(&registered, &asked);
    }
    if let (Ok(one), Ok(other)) = (one.parse(), other.parse()) {
        resources(&one, &other);
    }
}

fn is_foreign(text: &str) -> bool {
    Renewal::open(text, &RING).is_none() && Challenge::open(text, &RING, NOW).is_err()
}

fn as_renewal(message: &[u8]) -> Option<Renewal> {
    let renewal = Renewal::open(&format!("kwr_{}", RING.sign("renewal", "kwr_", message)), &RING);
    assert_eq!(renewal.is_some(), message.len() == 36);
    renewal
}

fn as_challenge(message: &[u8]) -> Option<Challenge> {
    Challenge::open(&RING.sign("challenge", "", message), &RING, NOW).ok()
}

/// It and its successor are of one connection, and a code cannot pass for a refresh token, or the other way round.
fn renewal_reopens(renewal: &Renewal, place: usize) {
    for it in [renewal, &renewal.successor()] {
        let text = it.text(&RING);
        let opened = Renewal::open(&text, &RING).unwrap();
        assert_eq!(opened.number, it.number);
        assert_eq!(opened.connection_id(&RING), renewal.connection_id(&RING));
        let other_prefix = if it.is_a_code() { "kwr_" } else { "kwa_" };
        assert!(is_foreign(&format!("{other_prefix}{}", &text[4..])));
        opens_only_whole(&text, place);
    }
}

/// It gives back all that it holds, until its end.
fn challenge_reopens(challenge: &Challenge, place: usize) {
    let text = match challenge.signed(&RING) {
        Ok(text) => text,
        Err(error) => return assert!(error.message.contains("too long"), "{error:?}"),
    };
    let opened = Challenge::open(&text, &RING, NOW).unwrap();
    assert_eq!(format!("{opened:?}"), format!("{challenge:?}"));
    assert!(Challenge::open(&text, &RING, challenge.expires_at).is_err());
    opens_only_whole(&text, place);
}

fn opens_only_whole(text: &str, place: usize) {
    let (before, after) = text.split_at(place % text.len());
    let other = if after.starts_with('A') { 'B' } else { 'A' };
    assert!(is_foreign(before) && is_foreign(&format!("{before}{other}{}", &after[1..])));
}

/// A code goes only where the application said, as a browser reads it, and in the clear only to this machine.
fn redirects(registered: &RedirectUri, asked: &RedirectUri) {
    let [mut own, mut url] = [registered, asked].map(|it| plain(it.as_str()));
    let host = asked.host();
    assert_eq!(url.host_str(), Some(&*host));
    let ip = host.trim_matches(['[', ']']).parse::<IpAddr>();
    let is_local = host == "localhost" || ip.is_ok_and(|it| it.is_loopback());
    assert!(asked.is_loopback() == is_local && (is_local || url.scheme() == "https"), "{asked:?}");
    assert!(asked.allows(asked));
    if registered != asked && registered.allows(asked) {
        own.set_port(None).and(url.set_port(None)).unwrap();
        assert!(is_local && own == url, "{registered:?} allows {asked:?}");
    }
}

/// Two resources are one, and share their tokens, only if they are the same URL.
fn resources(one: &Resource, other: &Resource) {
    let is_same = plain(one.as_str()) == plain(other.as_str());
    assert_eq!([one == other, one.digest() == other.digest()], [is_same; 2], "{one:?} {other:?}");
}

/// What was accepted can go in a header, and hides no user name or fragment.
fn plain(text: &str) -> Url {
    let url = Url::parse(text).unwrap();
    assert!(text.len() <= 512 && text.bytes().all(|byte| byte.is_ascii_graphic()), "{text}");
    assert!(matches!(url.scheme(), "http" | "https"), "{text}");
    assert_eq!((url.username(), url.password(), url.fragment()), ("", None, None), "{text}");
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A change of layout would otherwise leave the fuzzer with nothing that opens.
    #[test]
    fn the_seeds_of_messages_open() {
        let seed = |name: &str| std::fs::read(format!("seeds/oauth/{name}")).unwrap();
        assert!(as_renewal(&seed("code")).unwrap().is_a_code());
        assert_eq!(as_renewal(&seed("renewal")).unwrap().number, 7);
        assert_eq!(as_challenge(&seed("challenge")).unwrap().state.unwrap(), "a state");
    }
}
