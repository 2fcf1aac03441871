//! What a route asks of its callers.

/// With nothing added, any usable key passes, at a cost of one credit.
#[derive(Clone, Debug)]
pub struct Demand {
    pub(crate) admin: bool,
    pub(crate) public: bool,
    pub(crate) scopes: Vec<String>,
    pub(crate) feature: Option<String>,
    pub(crate) cost: u32,
}

impl Default for Demand {
    fn default() -> Self {
        Self { admin: false, public: false, scopes: Vec::new(), feature: None, cost: 1 }
    }
}

impl Demand {
    pub fn admin(self) -> Self {
        Self { admin: true, ..self }
    }

    /// Lets in callers with no key, on the `public` tier, where that tier is switched on.
    pub fn public(self) -> Self {
        Self { public: true, ..self }
    }

    /// The caller needs all of these.
    pub fn scopes<S: AsRef<str>>(mut self, scopes: impl IntoIterator<Item = S>) -> Self {
        self.scopes.extend(scopes.into_iter().map(|scope| scope.as_ref().to_owned()));
        self
    }

    pub fn feature(self, feature: &str) -> Self {
        Self { feature: Some(feature.to_owned()), ..self }
    }

    /// In credits.
    pub fn cost(self, cost: u32) -> Self {
        Self { cost, ..self }
    }
}
