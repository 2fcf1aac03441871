//! The pages that a person sees. They run no script, load nothing, and cannot be framed.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use keyward_api::prelude::*;
use keyward_auth::render;
use keyward_core::credentials::connection::Challenge;
use keyward_core::credentials::scope::Scopes;
use keyward_core::fields::Name;
use keyward_core::tenants::brand::Brand;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use sha2::{Digest, Sha256};

pub const ALLOW: &str = "allow";
const STYLE: &str = include_str!("page.css");

pub struct Question<'a> {
    pub brand: Brand,
    pub challenge: &'a Challenge,
    /// The challenge, as it travels.
    pub text: &'a str,
    pub scopes: Scopes,
    pub customer: Customer<'a>,
}

pub enum Customer<'a> {
    /// The page asks for an API key. `problem` is what was wrong with the last one.
    Unknown {
        problem: Option<&'a Error>,
    },
    Linked {
        link: &'a str,
        account: &'a str,
    },
}

/// The application's name is its own claim, so it stays out of the title and the heading.
pub fn question(Question { brand, challenge, text, scopes, customer }: &Question<'_>) -> WebPage {
    let (product, request) = (brand.brand_name.as_ref().map(Name::as_str), &challenge.request);
    let title = product.map_or("Connect an application?".to_owned(), |it| {
        format!("Connect an application to {it}?")
    });
    let imitated = challenge.name.as_ref().and_then(|name| {
        product.into_iter().chain(["Keyward"]).find(|it| imitates(name.as_str(), it))
    });
    let problem = if let Customer::Unknown { problem } = customer { *problem } else { None };
    let body = html! {
        h1 { (title) }
        @if let Some(imitated) = imitated {
            p.warning role="alert" { "This application uses the name " bdi { (imitated) } ", which anyone can do. It may have nothing to do with " bdi { (imitated) } "." }
        }
        dl {
            dt { "It calls itself" }
            dd { @if let Some(name) = &challenge.name { bdi { (name) } } @else { span.soft { "No name given" } } }
            @if let Some(publisher) = &request.publisher {
                dt { "It is described by" } dd { (publisher) }
            }
            dt { "Access goes to" }
            dd {
                b { (request.redirect_uri.host()) }
                @if request.redirect_uri.is_loopback() { span.soft { " (a program on this device)" } }
            }
            dt { "It can call" } dd { (request.resource.as_str()) }
            @if !scopes.is_empty() {
                dt { "With these permissions" }
                dd { ul { @for scope in scopes.iter() { li { code { (scope) } } } } }
            }
            @if let Customer::Linked { account, .. } = customer {
                dt { "For your account" } dd { bdi { (account) } }
            }
        }
        p.soft { "Nobody has checked who made this application. Allow it only if you have just asked to connect it. What it uses counts against your plan." }
        form method="post" action="consent" {
            input type="hidden" name="challenge" value=(text);
            input type="hidden" name="scope" value=(scopes.iter().collect::<Vec<_>>().join(" "));
            @if let Customer::Linked { link, .. } = customer {
                input type="hidden" name="link" value=(link);
            } @else {
                label for="key" { "API key" }
                input #key type="password" name="key" autocomplete="off" required aria-describedby="about-key" aria-invalid=[problem.map(|_| "true")];
                @if let Some(problem) = problem {
                    p #about-key .problem role="alert" {
                        @if problem.code == Code::ApiKeyInvalid { "This API key is not valid. Check that you pasted all of it." } @else { (problem.message) }
                    }
                } @else {
                    p #about-key .soft { "The application never sees your key, and gets no permission that the key lacks." }
                }
            }
            div.buttons {
                button.primary name="decision" value=(ALLOW) { "Allow" }
                button name="decision" value="deny" formnovalidate { "Cancel" }
            }
        }
    };
    page(problem, brand, &title, &body)
}

pub fn error(error: &Error) -> WebPage {
    let title = "The application was not connected";
    page(
        Some(error),
        &Brand::default(),
        title,
        &html! {
            h1 { (title) }
            p role="alert" { (error.message) }
            p.soft { "If this happens again, give this message to the application's maker." }
        },
    )
}

/// A 303, so that a browser never repeats a form, with its key, at the new URL.
pub fn redirect(url: String) -> WebPage {
    let mut response = render::response(303, "text/plain; charset=utf-8", String::new());
    render::set_headers(
        &mut response,
        [("location", url), ("referrer-policy", "no-referrer".to_owned())],
    );
    WebPage(response)
}

fn page(error: Option<&Error>, brand: &Brand, title: &str, body: &Markup) -> WebPage {
    // A colour holds only `#` and hexadecimal digits.
    let accent = brand.brand_color.as_ref().map(|color| format!(":root {{ --brand: {color}; }}"));
    let style = format!("{STYLE}{}", accent.unwrap_or_default());
    let markup = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="color-scheme" content="light dark";
                title { (title) }
                style { (PreEscaped(&style)) }
            }
            body { main { (body) } }
        }
    };
    let status = error.map_or(200, |error| match error.code.status() {
        status if error.code == Code::UntrustedProxy => status,
        status @ (404 | 413 | 429 | 500..) => status,
        _ => 400,
    });
    // `form-action` is left out, since browsers apply it to the redirect to the application too.
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{}'; base-uri 'none'; frame-ancestors 'none'",
        BASE64_STANDARD.encode(Sha256::digest(&style))
    );
    let mut response = render::response(status, "text/html; charset=utf-8", markup.into_string());
    // With `no-referrer`, the form's `Origin` would be `null`.
    let headers = [
        ("content-security-policy", policy),
        ("x-frame-options", "DENY".to_owned()),
        ("referrer-policy", "same-origin".to_owned()),
    ];
    let wait = error
        .and_then(|error| error.retry_after)
        .map(|seconds| ("retry-after", seconds.to_string()));
    render::set_headers(&mut response, headers.into_iter().chain(wait));
    WebPage(response)
}

/// Whether `name` holds what looks like `brand`, whatever its case, spacing, accents and alphabet.
fn imitates(name: &str, brand: &str) -> bool {
    let outline = |text: &str| {
        let alike =
            unicode_security::skeleton(text).flat_map(char::to_lowercase).collect::<String>();
        // A capital I is taken for an l, so a small one must be too.
        let letters = unicode_security::skeleton(&alike).filter(|c| c.is_alphanumeric());
        letters
            .flat_map(char::to_lowercase)
            .map(|c| if c == 'i' { 'l' } else { c })
            .collect::<String>()
    };
    let holds = |name: &str, brand: &str| {
        Some(outline(brand)).is_some_and(|it| !it.is_empty() && outline(name).contains(&it))
    };
    holds(name, brand) || holds(&name.to_lowercase(), &brand.to_lowercase())
}
