//! Cash and shares: whole millionths inside, decimal strings outside, and never floats.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;

use keyward_api::prelude::*;
use keyward_core::text::{Invalid, quoted};

const PLACES: usize = 6;
const ONE: i128 = 1_000_000;
/// Far more than any balance can reach, and far less than could overflow.
const MAX_WHOLE_DIGITS: usize = 24;
const MAX_PER_REQUEST: Amount = Amount::whole(1_000_000_000);

/// A decimal string with at most six places.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema,
)]
#[serde(try_from = "String", into = "String")]
#[schema(value_type = String, pattern = r"^[0-9]{1,24}(\.[0-9]{1,6})?$", example = "10.5")]
pub struct Amount(pub i128);

impl Amount {
    pub const ZERO: Self = Self(0);

    pub const fn whole(units: i128) -> Self {
        Self(units * ONE)
    }

    /// An amount that a request asks to move.
    pub fn requested(self, field: &str) -> Result<Self> {
        match Self::ZERO < self && self <= MAX_PER_REQUEST {
            true => Ok(self),
            false => Err(Error::invalid(
                field,
                format!("must be more than 0 and at most {MAX_PER_REQUEST}"),
            )),
        }
    }

    /// What is left after spending `cost`, if there is enough.
    pub fn spend(self, cost: Self, what: &str) -> Result<Self> {
        match cost <= self {
            true => Ok(self - cost),
            false => Err(Error::new(
                Code::InsufficientBalance,
                format!("That takes {cost} in {what}, and the subaccount has {self}."),
            )),
        }
    }

    /// Cash for each share, rounded down.
    pub fn per(self, shares: Self) -> Self {
        Self((self.0 * ONE).checked_div(shares.0).unwrap_or(0))
    }
}

impl FromStr for Amount {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let digits = |part: &str, most| {
            (1..=most).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_digit())
        };
        let millionths = format!("{whole}{fraction:0<PLACES$}")
            .parse()
            .ok()
            .filter(|_| digits(whole, MAX_WHOLE_DIGITS) && digits(fraction, PLACES));
        millionths.map(Self).ok_or_else(|| {
            Invalid(format!(
                "{} is not a decimal such as \"10.5\", with at most {PLACES} places",
                quoted(text)
            ))
        })
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = format!("{}.{:0PLACES$}", self.0 / ONE, self.0 % ONE);
        f.write_str(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl TryFrom<String> for Amount {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl From<Amount> for String {
    fn from(amount: Amount) -> Self {
        amount.to_string()
    }
}

impl Add for Amount {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Amount {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}
